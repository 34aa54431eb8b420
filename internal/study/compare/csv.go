package compare

import (
	"cmp"
	"encoding/csv"
	"io"
	"strconv"

	"github.com/thetad/thetad/internal/base/present"
)

type csvCell struct{ column, text string }

// csvRow returns the cells of a variant's parameter. What is not known is empty.
func csvRow(v *Variant, p string) []csvCell {
	d := cmp.Or(v.Difference, &Difference{})
	return []csvCell{
		{"name", present.Cell(v.Name)},
		{"parameter", present.Cell(p)},
		{"runs", strconv.Itoa(v.Runs)},
		{"failed", strconv.Itoa(v.Failed)},
		{"problem", strconv.Itoa(v.Problem)},
		{"optimum", numberOf(v.Theta, p)},
		{"optimum_source", string(v.Origin)},
		{"mean", numberOf(v.Mean, p)},
		{"mean_low", present.When(v.MeanInterval != nil, number(v.MeanInterval[p][0]))},
		{"mean_high", present.When(v.MeanInterval != nil, number(v.MeanInterval[p][1]))},
		{"sd", numberOf(v.SD, p)},
		{"rmse", numberOf(v.RMSE, p)},
		{"biased", spell(v.Biased, strconv.FormatBool)},
		{"coverage", numberOf(v.Coverage, p)},
		{"mean_objective", spell(v.MeanObjective, number)},
		{"best", strconv.FormatBool(v.Best)},
		{"difference_in", string(d.In)},
		{"difference", present.When(v.Difference != nil, number(d.Value))},
		{"difference_low", spell(d.Interval, func(in Interval) string { return number(in[0]) })},
		{"difference_high", spell(d.Interval, func(in Interval) string { return number(in[1]) })},
		{"jobs", strconv.FormatFloat(v.Jobs, 'f', -1, 64)},
		{"seconds", strconv.FormatFloat(v.Seconds, 'f', 3, 64)},
	}
}

// WriteCSV writes a header, and a row for each parameter of each variant.
func (r *Result) WriteCSV(w io.Writer) error {
	rows := [][]string{present.Each(csvRow(&Variant{}, ""), func(c csvCell) string { return c.column })}
	for i := range r.Variants {
		for _, p := range r.Parameters {
			rows = append(rows, present.Each(csvRow(&r.Variants[i], p), func(c csvCell) string { return c.text }))
		}
	}
	return csv.NewWriter(w).WriteAll(rows)
}

func number(x float64) string { return strconv.FormatFloat(x, 'g', -1, 64) }

func numberOf(k Keyed[float64], p string) string { return present.When(k != nil, number(k[p])) }
