// Package report writes the results of a study as one HTML file that needs no
// other, has no script, and prints like a paper.
package report

import (
	_ "embed"
	"html/template"
	"io"
	"sync"

	"github.com/thetad/thetad/internal/chart"
)

//go:embed assets/report.html
var layout string

//go:embed assets/report.css
var style string

var reportTemplate = sync.OnceValue(func() *template.Template {
	return template.Must(template.New("report").Funcs(template.FuncMap{
		"css":    func() template.CSS { return template.CSS(chart.CSS + style) },
		"letter": letter,
	}).Parse(layout))
})

// document is a report in words and pictures. Only its charts are markup.
type document struct {
	Title, Subject string
	Summary        []string
	Notices        []notice
	Sections       []*section

	tables, figures int
}

type notice struct{ Label, Text string }

type section struct {
	Title  string
	Blocks []block
}

// block has one of its fields.
type block struct {
	Text    string
	Table   *table
	Figure  *figure
	Listing *listing
}

type table struct {
	Number  int
	Caption string
	Head    []cell
	Groups  [][][]cell // of rows that stay together
}

type cell struct {
	Text          string
	Note, Mark    string // set after the text: in grey, and as a label
	Class         class
	Rows, Columns int // that it spans, if not one
}

type class string

const (
	numeric  class = ""
	words    class = "words"
	code     class = "words code"
	subhead  class = "words subhead"
	doubtful class = "doubtful"
	strong   class = "strong"
)

type figure struct {
	Number  int
	Caption string
	Columns int
	Panels  []panel
	Legend  template.HTML
}

type panel struct {
	Title string
	SVG   template.HTML
}

type listing struct {
	Folded string // if not empty, the title that unfolds it
	Text   string
}

func (d *document) write(w io.Writer) error { return reportTemplate().Execute(w, d) }

func (d *document) section(title string) { d.Sections = append(d.Sections, &section{Title: title}) }

func (d *document) add(b block) {
	last := d.Sections[len(d.Sections)-1]
	last.Blocks = append(last.Blocks, b)
}

func (d *document) warn(warnings []string) {
	for _, w := range warnings {
		d.Notices = append(d.Notices, notice{"Warning", sentence(w)})
	}
}

func (d *document) table(t table) {
	d.tables++
	t.Number = d.tables
	d.add(block{Table: &t})
}

// textWidth is that of the page, and phoneWidth that of a small phone's, in pixels.
const textWidth, phoneWidth = 880, 330

// panels adds a figure with a panel for each chart, under the chart's title.
func (d *document) panels(caption string, charts ...*chart.Chart) {
	columns, height := 4, 160.0
	switch n := len(charts); {
	case n <= 2 || n == 4:
		columns, height = 2, 270
	case n <= 9:
		columns, height = 3, 210
	}
	size := chart.Size{Width: float64(textWidth/columns - 12), Height: height}
	f := figure{Caption: caption, Columns: columns, Legend: chart.Legend(charts...)}
	for _, c := range charts {
		if size.Width > phoneWidth {
			f.Panels = append(f.Panels, panel{c.Title, c.Responsive(size, chart.Size{Width: phoneWidth, Height: 220})})
		} else {
			f.Panels = append(f.Panels, panel{c.Title, c.SVG(size)})
		}
	}
	d.figure(f)
}

// rows adds a figure of one chart, as tall as its rows need.
func (d *document) rows(caption string, c *chart.Chart) {
	n := float64(len(c.Y.Rows))
	height := 50 + n*min(max(300/n, 20), 44)
	svg := c.Responsive(chart.Size{Width: textWidth, Height: height}, chart.Size{Width: phoneWidth, Height: height})
	d.figure(figure{Caption: caption, Columns: 1, Panels: []panel{{SVG: svg}}, Legend: chart.Legend(c)})
}

func (d *document) figure(f figure) {
	d.figures++
	f.Number = d.figures
	d.add(block{Figure: &f})
}

// letter labels the panels of a figure: a to z, then aa, ab, ….
func letter(i int) string {
	if i >= 26 {
		return letter(i/26-1) + letter(i%26)
	}
	return string(rune('a' + i))
}
