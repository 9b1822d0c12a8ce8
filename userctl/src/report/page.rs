// SPDX-License-Identifier: GPL-2.0 OR MIT

//! An HTML page that needs no other file and runs no script. All text goes through [`escape`].

use super::charts;

const HEAD: &str = r#"<!DOCTYPE html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="default-src 'none'; style-src 'unsafe-inline'">
<title>fairio report</title>
<style>
body { font: 15px/1.45 sans-serif; max-width: 920px; margin: 2em auto; padding: 0 1em; }
h2 { margin-top: 2em; border-bottom: 1px solid #ccc; }
svg { max-width: 100%; height: auto; }
pre, .table { overflow-x: auto; }
table { border-collapse: collapse; margin: 1em 0; font-size: 13px; }
th, td { padding: 2px 8px; border-bottom: 1px solid #e4e4e4; text-align: right; white-space: pre; }
.name { text-align: left; }
.key { border-left: 1em solid; padding: 0 1.2em 0 0.4em; display: inline-block; }
summary { cursor: pointer; }
</style>
<h1>fairio report</h1>
"#;

pub(super) struct Page {
    html: String,
    /// Each chart's title and SVG.
    pub(super) figures: Vec<(String, String)>,
}

fn escape(text: &str) -> String {
    let entities = [
        ("&", "&amp;"),
        ("<", "&lt;"),
        (">", "&gt;"),
        ("\"", "&quot;"),
    ];
    let replace = |text: String, (plain, entity)| text.replace(plain, entity);
    entities.into_iter().fold(text.to_owned(), replace)
}

impl Page {
    pub(super) fn new() -> Self {
        Self {
            html: HEAD.to_owned(),
            figures: Vec::new(),
        }
    }

    pub(super) fn text(&mut self, tag: &'static str, text: &str) {
        self.html += &format!("<{tag}>{}</{tag}>\n", escape(text));
    }

    /// `svg` is from [`charts`], whose library escapes the text in it.
    pub(super) fn chart(&mut self, title: &str, svg: &str) {
        self.text("h3", title);
        self.html += &format!("<div>\n{svg}</div>\n");
        let panels = svg
            .split_inclusive("</svg>")
            .filter(|it| it.ends_with("</svg>"));
        (self.figures).extend(panels.map(|panel| (title.to_owned(), panel.trim().to_owned())));
    }

    /// The colour that the charts give each flow.
    pub(super) fn legend(&mut self, flows: &[String]) {
        self.html += "<p>";
        for (flow, name) in flows.iter().enumerate() {
            let (colour, name) = (charts::colour(flow), escape(name));
            let style = format!("border-color: rgb({} {} {})", colour.0, colour.1, colour.2);
            self.html += &format!(r#"<span class="key" style="{style}">{name}</span>"#);
        }
        self.html += "</p>\n";
    }

    /// The first row is the heading, and the first `labels` columns are names.
    pub(super) fn table(&mut self, labels: usize, rows: &[Vec<String>]) {
        self.html += "<div class=\"table\"><table>\n";
        for (index, row) in rows.iter().enumerate() {
            let tag = if index == 0 { "th" } else { "td" };
            self.html += "<tr>";
            for (column, cell) in row.iter().enumerate() {
                let class = if column < labels {
                    " class=\"name\""
                } else {
                    ""
                };
                self.html += &format!("<{tag}{class}>{}</{tag}>", escape(cell));
            }
            self.html += "</tr>\n";
        }
        self.html += "</table></div>\n";
    }

    /// Something that is folded away until it is clicked.
    pub(super) fn folded(&mut self, summary: &str, fill: impl FnOnce(&mut Self)) {
        self.html += "<details>";
        self.text("summary", summary);
        fill(self);
        self.html += "</details>\n";
    }

    pub(super) fn finish(self) -> String {
        self.html + "</html>\n"
    }
}
