package compare

import (
	"encoding/csv"
	"io"
	"strconv"

	"github.com/thetad/thetad/internal/base/present"
)

// csvColumns make a row from a variant and a parameter. What is not known is empty.
var csvColumns = []struct {
	name string
	cell func(v *Variant, p string) string
}{
	{"name", func(v *Variant, _ string) string { return present.Cell(v.Name) }},
	{"parameter", func(_ *Variant, p string) string { return present.Cell(p) }},
	{"runs", func(v *Variant, _ string) string { return strconv.Itoa(v.Runs) }},
	{"failed", func(v *Variant, _ string) string { return strconv.Itoa(v.Failed) }},
	{"problem", func(v *Variant, _ string) string { return strconv.Itoa(v.Problem) }},
	{"optimum", func(v *Variant, p string) string { return numberOf(v.Theta, p) }},
	{"optimum_source", func(v *Variant, _ string) string { return string(v.Origin) }},
	{"mean", func(v *Variant, p string) string { return numberOf(v.Mean, p) }},
	{"mean_low", func(v *Variant, p string) string {
		return present.When(v.MeanInterval != nil, number(v.MeanInterval[p][0]))
	}},
	{"mean_high", func(v *Variant, p string) string {
		return present.When(v.MeanInterval != nil, number(v.MeanInterval[p][1]))
	}},
	{"sd", func(v *Variant, p string) string { return numberOf(v.SD, p) }},
	{"rmse", func(v *Variant, p string) string { return numberOf(v.RMSE, p) }},
	{"biased", func(v *Variant, _ string) string { return spell(v.Biased, strconv.FormatBool) }},
	{"coverage", func(v *Variant, p string) string { return numberOf(v.Coverage, p) }},
	{"mean_objective", func(v *Variant, _ string) string { return spell(v.MeanObjective, number) }},
	{"best", func(v *Variant, _ string) string { return strconv.FormatBool(v.Best) }},
	{"difference_in", ofDifference(func(d Difference) string { return string(d.In) })},
	{"difference", ofDifference(func(d Difference) string { return number(d.Value) })},
	{"difference_low", ofDifference(func(d Difference) string { return endOf(d.Interval, 0) })},
	{"difference_high", ofDifference(func(d Difference) string { return endOf(d.Interval, 1) })},
	{"jobs", func(v *Variant, _ string) string { return strconv.FormatFloat(v.Jobs, 'f', -1, 64) }},
	{"seconds", func(v *Variant, _ string) string { return strconv.FormatFloat(v.Seconds, 'f', 3, 64) }},
}

// WriteCSV writes a header, and a row for each parameter of each variant.
func (r *Result) WriteCSV(w io.Writer) error {
	rows := [][]string{nil}
	for _, column := range csvColumns {
		rows[0] = append(rows[0], column.name)
	}
	for i := range r.Variants {
		for _, p := range r.Parameters {
			var row []string
			for _, column := range csvColumns {
				row = append(row, column.cell(&r.Variants[i], p))
			}
			rows = append(rows, row)
		}
	}
	return csv.NewWriter(w).WriteAll(rows)
}

func ofDifference(cell func(Difference) string) func(*Variant, string) string {
	return func(v *Variant, _ string) string { return spell(v.Difference, cell) }
}

func number(x float64) string { return strconv.FormatFloat(x, 'g', -1, 64) }

func numberOf(k Keyed[float64], p string) string { return present.When(k != nil, number(k[p])) }

func endOf(in *Interval, end int) string {
	return spell(in, func(in Interval) string { return number(in[end]) })
}
