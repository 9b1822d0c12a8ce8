# SPDX-License-Identifier: GPL-2.0 OR MIT
apiVersion: v2
name: fairio
description: Shares each node's disks between its pods, by their annotations or CPU requests
type: application
version: 0.1.0
appVersion: 0.1.0
# For appArmorProfile.
kubeVersion: ">= 1.30.0-0"
