// The look of the report. Everything it says comes from report.json, as plain strings.
#let report = json("report.json")
#let (navy, accent, grey) = (rgb("#14284b"), rgb("#2f74e0"), rgb("#566175"))
#let (rule, wash) = (rgb("#d5dae3"), rgb("#f3f6fa"))
#let lights = (green: rgb("#009e73"), amber: rgb("#e69f00"), red: rgb("#c62f2f"))
#let sans = text.with(font: ("DejaVu Sans", "Noto Sans CJK JP"))

#set document(title: report.title, author: report.author)
#set text(
  font: ("Libertinus Serif", "DejaVu Sans", "Noto Sans CJK JP"),
  size: 10.5pt, fill: rgb("#1b2230"), ligatures: false, hyphenate: false,
)
#set par(leading: 0.58em, spacing: 0.95em)
#set list(spacing: 0.75em, marker: text(accent, "•"))
#set heading(numbering: (..n) => if n.pos().len() == 1 { str(n.pos().first()) })
#show heading.where(level: 1): it => block(
  above: 24pt, below: 11pt, sticky: true, width: 100%,
  stroke: (bottom: 0.7pt + navy), inset: (bottom: 6pt),
  text(17pt, navy, {
    if it.numbering != none { text(accent, counter(heading).display()); h(10pt) }
    it.body
  }),
)
#show heading.where(level: 2): it => block(
  above: 15pt, below: 8pt, sticky: true, text(12.5pt, navy, it.body),
)
// A word too long for its line may break anywhere.
#show regex("[!-~]{36,}"): it => it.text.clusters().map(box).join()

#set page(
  paper: report.paper,
  margin: (x: report.margin * 1pt, top: 68pt, bottom: 60pt),
  header: context if here().page() > 1 {
    let all = query(heading.where(level: 1))
    let before = all.filter(it => {
      let spot = it.location().position()
      spot.page < here().page() or (spot.page == here().page() and spot.y < 100pt)
    })
    sans(7pt, grey, grid(
      columns: (1fr, auto), column-gutter: 20pt,
      report.title, if before.len() > 0 { before.last().body },
    ))
  },
  footer: context if here().page() > 1 {
    sans(7pt, grey, grid(
      columns: (1fr, auto), column-gutter: 20pt,
      report.author, [Page #here().page() of #counter(page).final().first()],
    ))
  },
)

#let boxed(colour, fill, label, body) = block(
  width: 100%, fill: fill, stroke: (left: 2pt + colour), inset: (x: 9pt, y: 7pt), spacing: 8pt,
  text(10pt, { sans(7.5pt, colour, weight: "bold", label); h(6pt); body }),
)
#let caution = boxed.with(rgb("#9a5b00"), rgb("#fdf6e7"))

#let facts(items) = if items.len() > 0 {
  sans(8pt, table(
    columns: (30%, 70%), stroke: (_, _) => (bottom: 0.4pt + rule), inset: (x: 4pt, y: 4.5pt),
    ..items.map(((name, value)) => (text(grey, name), value)).flatten(),
  ))
}

#let caption(kind, words) = if words != "" {
  counter(kind).step()
  text(9.5pt, { text(navy, weight: "bold")[#kind #context counter(kind).display().]; " "; words })
}

#let cell(column, words) = {
  if column.light and lower(words) in lights {
    box(circle(radius: 3pt, fill: lights.at(lower(words))), baseline: 0.3pt)
    h(3pt)
  }
  words
}

#let tabulate(part) = {
  let rows = part.columns.first().cells.len()
  block(breakable: rows > 12, below: 13pt, sans(part.size * 1pt, table(
    columns: part.widths.map(width => width * 1pt),
    align: (x, y) => {
      (if x > 0 and part.columns.at(x).right { right } else { left }) + (if y == 0 { bottom } else { top })
    },
    stroke: (_, y) => (bottom: if y == 0 { 0.7pt + navy } else { 0.4pt + rule }),
    fill: (_, y) => if y == 0 { wash },
    inset: (x: 4pt, y: 4.2pt),
    table.header(..part.columns.map(it => text(navy, weight: "bold", it.name))),
    ..range(rows).map(row => part.columns.map(it => {
      table.cell(breakable: it.cells.at(row).len() > 600, cell(it, it.cells.at(row)))
    })).flatten(),
  )))
}

#let key-figure(item) = {
  set par(spacing: 6pt)
  par(text(if item.at(1).len() > 14 { 11pt } else { 17pt }, navy, weight: "bold", item.at(1)))
  par(sans(7pt, grey, item.at(0)))
  if item.len() > 2 { par(sans(6.5pt, grey, item.at(2))) }
}

#let draw = (
  Heading: it => heading(level: 2, outlined: false, it.text),
  Paragraph: it => par(it.text),
  Note: it => par(text(9pt, grey, it.text)),
  Bullets: it => list(..it.items),
  Caution: it => caution("Warning", it.text),
  Comment: it => boxed(accent, wash, "Analyst's comment", it.text),
  Code: it => block(width: 100%, fill: wash, inset: 8pt, text(
    7pt, font: ("DejaVu Sans Mono", "DejaVu Sans", "Noto Sans CJK JP"), it.text,
  )),
  KeyFigures: it => if it.items.len() > 0 {
    block(breakable: false, grid(
      columns: (1fr,) * calc.min(it.items.len(), if it.items.len() in (5, 6) { 3 } else { 4 }),
      gutter: 5pt, inset: 8pt,
      ..it.items.map(item => grid.cell(fill: wash, key-figure(item))),
    ))
  },
  Table: it => for (index, part) in it.parts.enumerate() {
    let words = if index == 0 { caption("Table", it.caption) } else { text(9pt, grey)[Further columns] }
    block(sticky: true, above: 13pt, below: 6pt, words)
    tabulate(part)
  },
  Chart: it => block(breakable: false, spacing: 14pt, {
    block(below: 5pt, caption("Figure", it.caption))
    image(bytes(it.svg), format: "svg", width: 100%, alt: it.caption)
  }),
)

#if report.logo != none { block(height: 48pt, width: 170pt, align(left, image(bytes(report.logo.bytes), format: report.logo.format, height: 100%, fit: "contain"))) }
#v(if report.logo == none { 60pt } else { 16pt })
#block(text(if report.title.len() > 70 { 20pt } else { 29pt }, navy, weight: "bold", report.title))
#if report.subtitle != "" { block(above: 15pt, text(14pt, grey, report.subtitle)) }
#if report.author != "" { block(above: 13pt, text(12pt, report.author)) }
#block(spacing: 15pt, line(length: 100%, stroke: 1.5pt + accent))
#facts(report.facts)
#for words in (report.notice, ..report.warnings) { if words != "" { caution("Note", words) } }
#v(8pt)
#outline(title: "Contents", depth: 1)

#for (index, section) in report.sections.enumerate() {
  if index < 2 { pagebreak(weak: true) }
  heading(section.title)
  for it in section.blocks { draw.at(it.kind)(it) }
}
