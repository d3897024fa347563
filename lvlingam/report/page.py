"""The report as one HTML page with no scripts and no links, and its short form for notebooks."""

import re
from html import escape

from lvlingam.report import lags, sections
from lvlingam.report.blocks import as_html
from lvlingam.stages.findings.record import Findings
from lvlingam.stages.names import printable

# Every rule is scoped, because a notebook shares the page with us.
STYLE = """
.lvlingam { max-width: 1040px; margin: 0 auto; padding: 20px 28px; background: #fff; color: #1b2733;
  font: 15px/1.5 system-ui, 'Segoe UI', Helvetica, Arial, sans-serif; overflow-wrap: anywhere }
.lvlingam h1 { margin: 8px 0 0; font-size: 26px; line-height: 1.25 }
.lvlingam h2 { margin: 28px 0 6px; font-size: 18px }
.lvlingam p, .lvlingam ul { margin: 6px 0; max-width: 52em }
.lvlingam .lead, .lvlingam figcaption { max-width: none; color: #55616e }
.lvlingam figure { margin: 20px 0; text-align: center; overflow-x: auto }
.lvlingam figcaption { font-size: 13px }
.lvlingam svg { max-width: 100%; height: auto }
.lvlingam .scroll { overflow-x: auto }
.lvlingam table { margin: 8px 0; border-collapse: collapse; font-size: 14px;
  font-variant-numeric: tabular-nums; overflow-wrap: normal }
.lvlingam th, .lvlingam td { padding: 4px 28px 4px 0; border-bottom: 1px solid #dde3ea;
  text-align: left; vertical-align: top }
.lvlingam th { color: #55616e; font-weight: 600; border-color: #9aa7b4 }
.lvlingam .number { text-align: right; white-space: nowrap }
.lvlingam .notice { margin: 16px 0; padding: 10px 16px; border-left: 4px solid #c98a12;
  border-radius: 4px; background: #fff8e6 }
.lvlingam .notice h2 { margin: 0 }
.lvlingam .badge { margin-left: 8px; padding: 1px 10px; border: 1px solid #c98a12; color: #1b2733;
  border-radius: 12px; background: #fff8e6; font-weight: 600; white-space: nowrap }
.lvlingam .good { border-color: #2e8555; background: #edf8f1 }
.lvlingam .poor { border-color: #b5304f; background: #fdeff2 }
.lvlingam details { padding: 6px 0; border-bottom: 1px solid #dde3ea }
.lvlingam summary { cursor: pointer; font-weight: 600 }
"""
POLICY = "default-src 'none'; style-src 'unsafe-inline'"


def page(findings: Findings, svg: str) -> str:
    title = escape(printable(f"Causal graph of {_short(findings.input)}"))
    later = sections.change, sections.runners_up, sections.bootstrap
    more = sections.total_effects, sections.loadings, sections.provenance
    body = [
        f"<h1>{title}</h1>",
        _essentials(findings, svg),
        *(as_html(section) for part in later for section in part(findings)),
        "<h2>Details</h2>",
        *(as_html(section, folded=True) for part in more for section in part(findings)),
        "<h2>Evidence behind each iteration</h2>",
        "<p>Each iteration tests all pairs, takes a variable with no ancestor as its source, and "
        "removes that source's effects from the rest. The result is built from these decisions, "
        "and later stages may overrule them.</p>",
        *(as_html(section, folded=True) for section in sections.iterations(findings)),
    ]
    return "\n".join(
        [
            '<!DOCTYPE html>\n<html lang="en">\n<head>\n<meta charset="utf-8">',
            '<meta name="viewport" content="width=device-width, initial-scale=1">',
            f'<meta http-equiv="Content-Security-Policy" content="{POLICY}">',
            f"<title>{title}</title>\n<style>{STYLE}</style>\n</head>",
            '<body>\n<main class="lvlingam">',
            *body,
            "</main>\n</body>\n</html>\n",
        ]
    )


def _short(path: str) -> str:
    """The file's name, or a glob with its folder."""
    parts = re.split(r"[/\\]", path.rstrip("/\\"))
    return "/".join(parts[-2:]) if "*" in parts[-1] else parts[-1]


def notebook(findings: Findings, svg: str) -> str:
    # The extra classes stop MathJax from reading a name such as $x$ as a formula.
    opening = '<div class="lvlingam tex2jax_ignore mathjax_ignore">'
    return f"<style>{STYLE}</style>{opening}{_essentials(findings, svg)}</div>"


def _essentials(findings: Findings, svg: str) -> str:
    verdict = escape(findings.fit.verdict)
    caption = (
        "Arrows run from cause to effect. Boxes are variables, and amber ovals are latents. "
        "Point at a box to single out its edges, or at an arrow for its interval."
    ) + lags.caption(findings)
    parts = [
        f'<p class="lead">{escape(sections.headline(findings))}',
        f'<span class="badge {verdict}">fit: {verdict}</span></p>',
        *(as_html(section, style="notice") for section in sections.preparation(findings)),
        f"<figure>{svg}<figcaption>{caption}</figcaption></figure>",
        *(as_html(section, style=f"notice {verdict}") for section in sections.verdict(findings)),
        *(as_html(section, style="notice") for section in sections.warnings(findings)),
        *map(as_html, sections.edges(findings) + sections.lagged_edges(findings)),
        *map(as_html, sections.latents(findings)),
    ]
    return "\n".join(parts)
