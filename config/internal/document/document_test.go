package document

import (
	"reflect"
	"strings"
	"testing"
	"time"

	"github.com/BurntSushi/toml"
	"golang.org/x/text/encoding/unicode"

	"github.com/thetad/thetad/internal/base/input"
)

const sample = `top = """
[not.a.table] # "quoted" \""""
[z]
b = { x = 1.5, 'y z' = [
  1, # ]
  2,
] }
a.deep = 1e6

[[list]]
name = "first"
[list.inner]
v = true
[[list]]
name = "second one"
inner = { v = false }
[[list.sub]]
w = 1
[[list.sub]]
"\u0077" = 2
`

func read(t *testing.T, text string, sets ...string) *Document {
	t.Helper()
	d, err := Read("f.toml", strings.NewReader(text))
	if err != nil {
		t.Fatal(err)
	}
	for _, set := range sets {
		if err := d.Set(set); err != nil {
			t.Fatal(err)
		}
	}
	return d
}

func wantError(t *testing.T, err error, want string) {
	t.Helper()
	if !input.Is(err) || !strings.Contains(err.Error(), want) {
		t.Errorf("got %v\nwant %s", err, want)
	}
}

func TestPlaces(t *testing.T) {
	utf16, err := unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().String(sample)
	if err != nil {
		t.Fatal(err)
	}
	for _, text := range []string{sample, utf16, "\uFEFF" + strings.ReplaceAll(sample, "\n", "\r\n"), strings.ReplaceAll(sample, "\n", "\r")} {
		root := read(t, text).Root()
		for key, want := range map[string]string{
			"top":                "f.toml:1: top",
			"z":                  "f.toml:3: z",
			"z.b.x":              "f.toml:4: z.b.x",
			`z.b."y z"[1]`:       `f.toml:6: z.b."y z".1`,
			"z.a.deep":           "f.toml:8: z.a.deep",
			"list.0.inner.v":     "f.toml:13: list.first.inner.v",
			"list.second one":    `f.toml:14: list."second one"`,
			"list[1].inner.v":    `f.toml:16: list."second one".inner.v`,
			"list.1.sub.1.w":     `f.toml:20: list."second one".sub.1.w`,
			"z.missing.entirely": "f.toml: z.missing.entirely",
		} {
			if got := root.Find(key).Place(); got != want {
				t.Errorf("%s: got %s, want %s", key, got, want)
			}
		}
		if fields := root.Get("z").Fields(); fields[0].Key() != "b" || fields[1].Key() != "a" {
			t.Errorf("the keys of z are out of order")
		}
	}
}

func TestSyntaxErrors(t *testing.T) {
	for line, want := range map[string]string{
		"b = “text”":                 "typographic quotes",
		"b = 0,5":                    "write decimals with a point",
		"b = { min = 0,5, max = 1 }": "write decimals with a point",
		"b = .5":                     "a digit before its point",
		"b = 1 000 000":              "a number has spaces",
		"b = −1":                     "typographic dash",
		"b\u00a0= 1":                 "no-break",
		"b = [" + strings.Repeat("1,", MaxItems+1) + "]": "more than 4096 entries",
		"b = True":                       "in lower case",
		"b = 1 / x":                      "need quotes",
		"b = 5s":                         "need quotes",
		"b = nats://me:secret@host":      "need quotes",
		"```toml":                        "Markdown fence",
		"b: 1":                           "not a colon",
		"θ = 1":                          "ASCII letters",
		"// note":                        "a comment begins with #",
		`b = "C:\logs\a.csv"`:            "single quotes",
		`b = "C:\Users\a.csv"`:           "single quotes",
		"a = 2":                          "already been defined: keep one",
		"time,tokens":                    "looks like a log",
		`b = "open`:                      "this is not valid TOML",
		"b = " + strings.Repeat("[", 99): "nested more than 16 deep",
		strings.Repeat("b.", 99) + "b=1": "nested more than 16 deep",
	} {
		_, err := Read("f.toml", strings.NewReader("a = 1\n"+line+"\nc = 3\n"))
		wantError(t, err, "f.toml:2: ")
		wantError(t, err, want)
	}
	_, err := Read("f.toml", strings.NewReader(strings.Repeat("#", MaxSize+1)))
	wantError(t, err, "f.toml: is larger than the limit of 1 MiB")
}

func TestSet(t *testing.T) {
	for _, c := range []struct{ set, key, want string }{
		{"z.b.x=2", "z.b", `{ x = 2, "y z" = [1, 2] }`},
		{"z.b = { n = 1 }", "z.b", "{ n = 1 }"},
		{"new.key=1/n", "new", `{ key = "1/n" }`},
		{"top=a == b", "top", `"a == b"`},
		{`top="quoted"`, "top", `"quoted"`},
		{"top=", "top", `""`},
		{"top=1\nother=2", "top", `"1\u000Aother=2"`},
		{"top=[::1]:80", "top", `"[::1]:80"`},
		{"list.first.inner.v=false", "list.0.inner.v", "false"},
		{"list[1].sub.0.w=7", "list.1.sub", "[{ w = 7 }, { w = 2 }]"},
		{"list.first={name='other'}", "list.0", `{ name = "other" }`},
	} {
		if got := read(t, sample, c.set).Root().Find(c.key).node.String(); got != c.want {
			t.Errorf("after %s, %s = %s, want %s", c.set, c.key, got, c.want)
		}
	}
	if got := read(t, sample, "z.b.x=2").Root().Find("z.b.x").Place(); got != "--set z.b.x" {
		t.Errorf("the place is %s", got)
	}
	if got := read(t, sample, "top=1.50").Root().Get("top").Text(""); got != "1.50" {
		t.Errorf("as text, 1.50 is %s", got)
	}
	for set, want := range map[string]string{
		"top":                     `--set: "top" has no value`,
		"url:nats://me:secret@h":  `"url:nats://…@h" has no value`,
		"a..b=1":                  `"a..b" is not a key`,
		"=1":                      `"" is not a key`,
		"top.x=1":                 "--set top.x: top is not a table",
		"list.frist.name=x":       `list has no element "frist": did you mean "first"?`,
		"list.first.name.other=x": "list.first.name is not a table",
	} {
		wantError(t, read(t, sample).Set(set), want)
	}
}

func TestOverlay(t *testing.T) {
	base := read(t, sample+"[v]\nname = 'n'\nz.b.x = 9\nz.c = 1\nlist.first.inner.v = 0\n[bad]\nlist.third.x = 1")
	d := base.Clone()
	if err := d.Overlay("fast", base.Root().Get("v")); err != nil {
		t.Fatal(err)
	}
	root := d.Root()
	if got, want := root.Get("z").node.String(), `{ b = { x = 9, "y z" = [1, 2] }, a = { deep = 1e+06 }, c = 1 }`; got != want {
		t.Errorf("got %s, want %s", got, want)
	}
	if got, want := root.Find("list.0.inner.v").Place(), `f.toml:25: variant "fast": list.first.inner.v`; got != want {
		t.Errorf("got %s, want %s", got, want)
	}
	if root.Get("name").IsSet() || base.Root().Find("z.b.x").Float(0) != 1.5 || !root.Find("z.c").Overrides(root.Get("top")) {
		t.Error("the variant's name or the base changed, or the variant does not override")
	}
	wantError(t, d.Overlay("bad", base.Root().Get("bad")), `f.toml:27: variant "bad": list.third: list has no element "third"`)
}

func TestGetters(t *testing.T) {
	root := read(t, "a = 1e6\nb = 1_000\nc = 'IPA'\nd = '1.5 s'\ne = 0.25").Root()
	got := []any{
		Int(root.Get("a"), 0, 0, 1<<30), root.Get("b").Float(0), Choice(root.Get("c"), "", "fd", "ipa"),
		root.Get("d").Duration(0), root.Get("e").Duration(0), root.Get("unset").Bool(true),
	}
	if want := []any{1000000, 1000.0, "ipa", 1500 * time.Millisecond, 250 * time.Millisecond, true}; !reflect.DeepEqual(got, want) {
		t.Errorf("got %v, want %v", got, want)
	}

	whole := func(v Value) { Int(v, 0, 1, 10) }
	for _, c := range []struct {
		value string
		get   func(Value)
		want  string
	}{
		{"1.5", whole, "1.5 is not a whole number"},
		{"0", whole, "0 is too small: the least is 1"},
		{"1e300", whole, "1e+300 is too large: the most is 10"},
		{"'3'", whole, `"3" is not a whole number: leave out the quotes`},
		{"'0,5'", func(v Value) { v.Float(0) }, `"0,5" is not a number: write decimals with a point`},
		{"nan", func(v Value) { v.Float(0) }, "nan is not a finite number"},
		{"-1", func(v Value) { v.Positive(0) }, "-1 is not a number above 0"},
		{"[1]", func(v Value) { v.Text("") }, "a list is not text"},
		{"1", func(v Value) { v.Bool(false) }, "1 is not true or false"},
		{"'-1s'", func(v Value) { v.Duration(0) }, `"-1s" is not a length of time`},
		{"'x'", func(v Value) { Choice(v, "", "fd", "ipa") }, `"x" is not known: use fd or ipa`},
	} {
		d := read(t, "k = "+c.value)
		c.get(d.Root().Get("k"))
		wantError(t, d.Err(), "f.toml:1: k: "+c.want)
	}
}

func TestSchema(t *testing.T) {
	schema := NewSchema("seed", "theta.*.min max", "queue.servers", "queue.station[].name scale", "objective.cost")
	if err := schema.Check(read(t, "seed = 1\ntheta.a.min = 1\n[[queue.station]]\nscale = 1")); err != nil {
		t.Error(err)
	}
	for text, want := range map[string]string{
		"[queue]\nserver = 1":           `f.toml:2: queue.server: unknown key: did you mean "servers"?`,
		"[queue]\ncost = 1":             "queue.cost: unknown key: it belongs in [objective]",
		"[queue]\nseed = 1":             "it belongs at the top of the file",
		"[queue]\ncolour = 1":           "unknown key: use servers or station",
		"[[queue.station]]\nscael = 1":  `queue.station.0.scael: unknown key: did you mean "scale"?`,
		"[queue.station]\nscale = 1":    "write [[queue.station]]",
		"[[queue]]\nservers = 1":        "this is one table, not a list",
		"[theta]\na = 0.5":              "theta.a: 0.5 is not a table: write { min = …, max = … }",
		"[theta]\na = { \"m\\nx\" = 1}": `theta.a."m\u000Ax": unknown key`,
	} {
		wantError(t, schema.Check(read(t, text)), want)
	}
}

// FuzzRead requires that every key has a line, and that String writes what was read.
func FuzzRead(f *testing.F) {
	f.Add(sample, "z.b.x=1")
	f.Add("a = [{b = [[1.0, -0.0], {}]}, {c.d = '''x''''}]\n[e]\n[e.f]", "a[0].b=x y")
	f.Fuzz(func(t *testing.T, text, set string) {
		d, err := Read("f.toml", strings.NewReader(text))
		if err != nil {
			return
		}
		d.root.walk(func(n *node) {
			if n.line == 0 && n != d.root {
				t.Fatalf("%q has no line", n.key)
			}
		})
		if d.Set(set) != nil {
			return
		}
		var decoded map[string]any
		if _, err := toml.Decode(d.String(), &decoded); err != nil {
			t.Fatalf("%s\n%v", d, err)
		}
		if again, err := Read("f.toml", strings.NewReader(d.String())); err == nil && again.String() != d.String() {
			t.Fatalf("%s\nreads back as\n%s", d, again)
		}
	})
}
