package formula

import (
	"fmt"
	"math"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"github.com/thetad/thetad/internal/base/testkit"
)

func mustParse(t interface{ Fatalf(string, ...any) }, text string, names ...string) *Formula {
	f, err := Parse(text, names...)
	if err != nil {
		t.Fatalf("%.60s: %v", text, err)
	}
	return f
}

func near(got, want float64) bool { return math.Abs(got-want) <= 1e-14*math.Abs(want) }

func TestValueAndSlope(t *testing.T) {
	for _, c := range []struct {
		text         string
		value, slope float64 // at x = 4
	}{
		{"1/2", 0.5, 0},
		{"1_000 * 1e-3 + .5", 1.5, 0},
		{"-x^2", -16, -8},
		{"2 ** 3 ** 2", 512, 0},
		{"x^-2", 1.0 / 16, -1.0 / 32},
		{"x^-1 * 3", 0.75, -3.0 / 16},
		{"0.1 * x^(-1/2)", 0.05, -0.00625},
		{"x^1.5 + x^3", 72, 51},
		{"x^2.5", 32, 20},
		{"pow(2, x)", 16, 16 * math.Ln2},
		{"x^x", 256, 256 * (1 + math.Log(4))},
		{"8 / x / 2", 1, -0.25},
		{"1 - x - 2", -5, -1},
		{"sqrt(x)", 2, 0.25},
		{"ln(exp(x)) + log(e)", 5, 1},
		{"log2(x) + log10(25 * x)", 4, 0.25/math.Ln2 + 0.25/math.Ln10},
		{"abs(1 - x)", 3, 1},
		{"min(9, 2 * x, 10) + max(x, 5)", 13, 2},
		{"floor(x / 3) + ceil(x / 3) + round(x / 8)", 4, 0},
		{"cos(pi * x) + sin(x - 4) + tan(x - 4) + tanh(x - 4)", 1, 3},
		{"x % 2.5", 1.5, 1},
		{"mod(-x, 3)", 2, -1},
		{"x > 3 ? 2 * x : 0", 8, 2},
		{"x != 4 ? 1 : x >= 5 or x <= 3 ? 2 : 3", 3, 0},
		{"3 < x < 5 && !(x == 1) ? x : 0", 4, 1},
		{"sqrt(max(0, x - 5))", 0, 0},
	} {
		f, grad := mustParse(t, c.text, "x"), []float64{math.NaN()}
		if value := f.Func()([]float64{4}, grad); !near(value, c.value) || !near(grad[0], c.slope) {
			t.Errorf("%s = %v with slope %v, want %v and %v", c.text, value, grad[0], c.value, c.slope)
		}
		if value := f.Scalar()(4); !near(value, c.value) {
			t.Errorf("as a scalar, %s = %v, want %v", c.text, value, c.value)
		}
	}
}

func TestNamesOfBuiltinsAndConstants(t *testing.T) {
	for _, name := range []string{"count", "max", "len", "rate", "e", "pi", "sum", "log", "duration", "b"} {
		if Reserved(name) {
			t.Errorf("%s is reserved", name)
		}
		if got := mustParse(t, "max(1, 2 * "+name+")", name).Scalar()(3); got != 6 {
			t.Errorf("with a variable %s: got %v, want 6", name, got)
		}
	}
	for _, name := range []string{"in", "not", "and", "let", "if", "else", "true", "nil", "matches"} {
		if !Reserved(name) {
			t.Errorf("%s is not reserved", name)
		}
	}
}

func TestErrors(t *testing.T) {
	for text, want := range map[string]string{
		"1 / servce":     `unknown name "servce": did you mean "service"?`,
		"1 / theta":      `unknown name "theta": this formula may use service`,
		"sqr(service)":   `unknown function "sqr": did you mean "sqrt"?`,
		"len(service)":   `unknown function "len"`,
		"service(2)":     "to multiply, write service * (…)",
		"sqrt":           "sqrt is a function",
		"log(2, 3)":      "log takes one argument, not 2",
		"min(1)":         "min takes two arguments or more",
		"pow(1)":         "pow takes two arguments",
		" ":              "the formula is empty",
		"1 +":            "ends too soon",
		"(1 + 2":         "never closed",
		"1 + 2)":         `has no "("`,
		"2service":       "to multiply, write *",
		"2 service":      `an operator is missing before "service"`,
		"0,5 * service":  "write decimals with a point",
		"1 − service":    `"−" is a typographic sign: write -`,
		"service // 2":   "are not operators",
		"service in 3":   `"in" is not an operator`,
		"theta.service":  "no fields or indexes",
		`"text"`:         "not arithmetic",
		"1e999":          "too large",
		"1 @ 2":          "unrecognized character",
		"1 * * 2":        `cannot read the formula from "* 2" on`,
		"1;2":            "not arithmetic",
		"sum(1, # + 1)":  `unknown function "sum"`,
		"1\n+\nservice2": "unknown name",

		strings.Repeat("1+", MaxLength) + "1":                             "the limit is 16384",
		strings.Repeat("(", 300) + "1" + strings.Repeat(")", 300):         "more than 256 operations deep",
		strings.Repeat("-", 300) + "1":                                    "more than 256 operations deep",
		"min(" + strings.Repeat("service,", 300) + "1)":                   "more than 256 operations deep",
		strings.Repeat("(0<", 50) + "service" + strings.Repeat("<1)", 50): "more than 4096 terms", // each level is used twice
	} {
		_, err := Parse(text, "service")
		if err == nil || !strings.Contains(err.Error(), want) || strings.Contains(err.Error(), "\n") {
			t.Errorf("%.40q: got %v, want %s", text, err, want)
		}
	}
}

func TestString(t *testing.T) {
	for text, want := range map[string]string{
		"((1))/ x":           "1 / x",
		"pow(x,1/2)*ln(x)":   "x^0.5 * log(x)",
		"1-(x-1)":            "1 - (x - 1)",
		"(-x)**2 - -x^-2":    "(-x)^2 - -x^(-2)",
		"x>1 and x!=2 ?1:+x": "1 < x && !(x == 2) ? 1 : x",
	} {
		if got := mustParse(t, text, "x").String(); got != want {
			t.Errorf("%s: got %s, want %s", text, got, want)
		}
	}
}

// Without sharing, the derivative of a tower of powers doubles with each level.
func TestDerivativesStaySmall(t *testing.T) {
	const levels = 100
	f := mustParse(t, strings.Repeat("x^", levels)+"x", "x")
	nodes := map[*node]bool{}
	var count func(*node)
	count = func(n *node) {
		if !nodes[n] {
			nodes[n] = true
			for _, a := range n.args {
				count(a)
			}
		}
	}
	count(derive(f.root, 0))
	grad := []float64{0}
	if value := f.Func()([]float64{1}, grad); len(nodes) > 12*levels || value != 1 || grad[0] != 1 {
		t.Errorf("%d nodes give %v with slope %v, want 1 and 1", len(nodes), value, grad[0])
	}
}

func wide() (names []string, x []float64) {
	for i := range MaxVariables {
		names, x = append(names, fmt.Sprint("p", i)), append(x, float64(i+1))
	}
	return names, x
}

func TestWideGradientDoesNotAllocate(t *testing.T) {
	names, x := wide()
	f, grad := mustParse(t, "128 / p63 + 3 * p1", names...).Func(), make([]float64, len(x))
	copy(grad, x)
	scalar := mustParse(t, "n^-0.2", "n").Scalar()
	if allocs := testing.AllocsPerRun(10, func() { f(x, grad); scalar(3) }); allocs != 0 {
		t.Errorf("%v allocations", allocs)
	}
	for i, got := range grad {
		if want := map[int]float64{1: 3, 63: -1.0 / 32}[i]; got != want {
			t.Errorf("grad[%d] = %v, want %v", i, got, want)
		}
	}
}

func TestPole(t *testing.T) {
	everywhere := func(_, _ []float64) bool { return true }
	lo, hi := []float64{0.1, 0.1}, []float64{0.9, 0.9}
	for text, want := range map[string]float64{ // the x of the pole, or 0
		"1 / (x - 0.37)":                    0.37,
		"(x - 0.37)^-2":                     0.37,
		"1 / (3 * x - 1)":                   1.0 / 3,
		"log(abs(x - 0.37))":                0.37,
		"tan(pi * x)":                       0.5,
		"1 / ((x - 0.37)^2 + (y - 0.61)^2)": 0.37,
		"y > 0.5 ? 1 / (x - 0.37) : 0":      0.37,
		"1 / x + sqrt(y)":                   0,
		"1 / (x * x - x + 0.26)":            0,
		"1 / (1.01 + sin(20 * x))":          0,
		"x > 0.5 ? 1 / (x - 0.4) : 10":      0,
	} {
		pole := mustParse(t, text, "x", "y").Pole(lo, hi, everywhere)
		if (pole == nil) != (want == 0) || pole != nil && math.Abs(pole[0]-want) > 1e-9 {
			t.Errorf("%s: got %v, want x = %v", text, pole, want)
		}
	}
	below := func(lo, _ []float64) bool { return lo[0]+lo[1] <= 0.9 }
	if pole := mustParse(t, "1 / (1 - x - y)", "x", "y").Pole(lo, hi, below); pole != nil {
		t.Errorf("got %v, which does not matter", pole)
	}
}

var (
	smoothForms = []string{
		"(A + B)", "(A - B)", "A * B", "A / (2 + sin(B))", "-A", "(A)^2", "(A)^3", "(1 + (A)^2)^-1.5", "(2 + cos(A))^sin(B)",
		"sqrt(1 + (A)^2)", "exp(tanh(A))", "log(2 + sin(A))", "log2(2 + cos(A))", "log10(1 + (A)^2)", "tan(sin(A))",
	}
	roughForms = append([]string{
		"A / B", "(A)^(B)", "(A)^-2", "sqrt(A)", "log(A)", "tan(A)", "abs(A)", "min(A, B)", "max(A, B)", "floor(A)", "ceil(A)", "round(A)",
		"mod(A, B)", "(A < B)", "(A >= B)", "(A == B)", "(A != B)", "(A && B)", "(A || B)", "(!A)", "(A < 1 ? B : 2)",
	}, smoothForms...)
)

func drawFormula(t *rapid.T, forms []string, depth int) string {
	if depth == 0 {
		return rapid.SampledFrom([]string{"x", "y", "x", "y", "0", "1", "2", "0.3"}).Draw(t, "leaf")
	}
	operand := func() string { return drawFormula(t, forms, rapid.IntRange(0, depth-1).Draw(t, "depth")) }
	return strings.NewReplacer("A", operand(), "B", operand()).Replace(rapid.SampledFrom(forms).Draw(t, "form"))
}

func drawPoint(t *rapid.T) []float64 {
	coordinate := rapid.IntRange(-150, 150)
	return []float64{float64(coordinate.Draw(t, "x")) / 100, float64(coordinate.Draw(t, "y")) / 100}
}

func TestGradientMatchesDifferences(t *testing.T) {
	testkit.Check(t, func(t *rapid.T) {
		for range 10 {
			text, x := drawFormula(t, smoothForms, 3), drawPoint(t)
			f, grad := mustParse(t, text, "x", "y").Func(), make([]float64, 2)
			value := f(x, grad)
			for i := range x {
				central := func(h float64) float64 {
					up, down := []float64{x[0], x[1]}, []float64{x[0], x[1]}
					up[i] += h
					down[i] -= h
					return (f(up, nil) - f(down, nil)) / (2 * h)
				}
				const h = 1e-5
				want := (4*central(h) - central(2*h)) / 3 // errs by O(h⁴), and by rounding of 1e-16 / h
				if math.Abs(grad[i]-want) > 1e-8*(1+math.Abs(value)+math.Abs(want)) {
					t.Fatalf("∂(%s)/∂x%d at %v = %v, want %v", text, i, x, grad[i], want)
				}
			}
		}
	})
}

func TestIntervalHoldsValue(t *testing.T) {
	testkit.Check(t, func(t *rapid.T) {
		for range 10 {
			text, x, w := drawFormula(t, roughForms, 3), drawPoint(t), drawPoint(t)
			f := mustParse(t, text, "x", "y")
			s := search{
				lo: []float64{x[0] - math.Abs(w[0]), x[1] - math.Abs(w[1])},
				hi: []float64{x[0] + math.Abs(w[1]), x[1] + math.Abs(w[0])},
			}
			r, value := s.enclose(f.root), f.Func()(x, nil)
			slack := 1e-12 * (1 + math.Abs(value))
			if s.suspects == 0 && (value < r.lo-slack || value > r.hi+slack) {
				t.Fatalf("%s = %v at %v, outside %v over %v to %v", text, value, x, r, s.lo, s.hi)
			}
		}
	})
}

// checkString requires that a formula's spelling reads back as the same formula.
func checkString(t interface{ Fatalf(string, ...any) }, f *Formula, x []float64) {
	text := f.String()
	if strings.Contains(text, "Inf") || strings.Contains(text, "NaN") || len(text) > 1000 {
		return
	}
	again := mustParse(t, text, "x", "y")
	got, want := again.Func()(x, make([]float64, 2)), f.Func()(x, nil)
	if again.String() != text || got != want && !math.IsNaN(want) {
		t.Fatalf("%s = %v reads back as %s = %v", text, want, again, got)
	}
}

func TestStringReadsBack(t *testing.T) {
	testkit.Check(t, func(t *rapid.T) {
		for range 10 {
			checkString(t, mustParse(t, drawFormula(t, roughForms, 4), "x", "y"), drawPoint(t))
		}
	})
}

func FuzzParse(f *testing.F) {
	for _, form := range roughForms {
		f.Add(strings.NewReplacer("A", "x", "B", "1 - y").Replace(form))
	}
	f.Fuzz(func(t *testing.T, text string) {
		formula, err := Parse(text, "x", "y")
		if err != nil {
			if strings.Contains(err.Error(), "\n") {
				t.Fatalf("an error of several lines: %v", err)
			}
			return
		}
		checkString(t, formula, []float64{0.3, -2})
		formula.Pole([]float64{0, 0}, []float64{1, 1}, func(_, _ []float64) bool { return true })
	})
}

func BenchmarkFunc(b *testing.B) {
	names, x := wide()
	for _, c := range []struct {
		text  string
		width int
	}{{"p0", 1}, {"1 / p0", 1}, {"1 / p0", 64}, {"p0^2 + 3 * sqrt(p1)", 2}} {
		f, grad := mustParse(b, c.text, names[:c.width]...).Func(), make([]float64, c.width)
		b.Run(fmt.Sprintf("%s of %d", c.text, c.width), func(b *testing.B) {
			for b.Loop() {
				f(x, grad)
			}
		})
	}
}

func BenchmarkScalar(b *testing.B) {
	for _, text := range []string{"1 / n", "0.001 * n^-2", "0.1 * n^(-1/5)", "n % 200 < 100 ? 1 : 2.5"} {
		f := mustParse(b, text, "n").Scalar()
		b.Run(text, func(b *testing.B) {
			for b.Loop() {
				f(12345)
			}
		})
	}
}
