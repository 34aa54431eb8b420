package config_test

import (
	"errors"
	"fmt"
	"strings"
	"testing"

	"github.com/thetad/thetad/config"
)

// A bad input is a valid text with more lines, or with overrides parted by "; ".
type bad struct{ change, want string }

func refuses(t *testing.T, text string, cases []bad) {
	t.Helper()
	for _, c := range cases {
		changed, sets := text+c.change, []string(nil)
		if overrides, ok := strings.CutPrefix(c.change, "--set "); ok {
			changed, sets = text, strings.Split(overrides, "; ")
		}
		_, err := config.Parse("q.toml", []byte(changed), sets...)
		if !errors.As(err, new(*config.Error)) || !strings.Contains(err.Error(), c.want) || strings.Contains(err.Error(), "\n") {
			t.Errorf("%.80s\n got %v\nwant %s", c.change, err, c.want)
		}
	}
}

func repeated(n int, format string) string {
	var b strings.Builder
	for i := range n {
		fmt.Fprintf(&b, format+"\n", i)
	}
	return b.String()
}

func TestBadTheta(t *testing.T) {
	refuses(t, "[theta]\n", []bad{
		{"", "q.toml:1: theta: there is no parameter to tune"},
		{"x = 0.5", "q.toml:2: theta.x: 0.5 is not a table: write { min = …, max = … }"},
		{"x = { max = 1 }", "theta.x: min is missing"},
		{"x = { min = 1 }", "theta.x: max is missing"},
		{"x = { min = 0, mx = 1 }", `q.toml:2: theta.x.mx: unknown key: did you mean "max"?`},
		{"x = { min = '0', max = 1 }", `theta.x.min: "0" is not a number: leave out the quotes`},
		{"x = { min = 0, max = inf }", "theta.x.max: +inf is not a finite number"},
		{"x = { min = -1e308, max = 1e308 }", "too wide"},
		{"x = { min = 0.9, max = 0.5 }", "q.toml:2: theta.x: min 0.9 is above max 0.5: swap them"},
		{"x = { min = 0, max = 1, start = 2 }", "theta.x: start 2 is outside [0, 1]"},
		{"x = { min = 0, max = 1, max_rise = 0 }", "theta.x.max_rise: 0 is not a number above 0"},
		{"x = { min = 0.1, max = 0.9, resolution = 1 }", "theta.x.resolution: no multiple of 1 lies in [0.1, 0.9]"},
		{"x = { min = 0, max = 1, resolution = 0.5, max_fall = 0.1 }", "theta.x.max_fall: 0.1 is less than the resolution 0.5"},
		{"cpu-share = { min = 0, max = 1 }", `theta.cpu-share: a formula cannot use this name: use up to 64 ASCII letters, digits and _, with no digit first, as in "cpu_share"`},
		{"in = { min = 0, max = 1 }", `"in" is a reserved word`},
		{"a = { min = 0, max = 1 }\nA = { min = 0, max = 1 }", `q.toml:3: theta.A: "a" and "A" would both be THETA_A`},
		{"a = { min = 0, max = 1 }\nb = { min = 0, max = 1 }\n[queue]\nscale = 'a'", "q.toml:3: theta.b: nothing uses this parameter"},
		{"x = { min = -1, max = 1 }", "q.toml: queue.scale: x is -1 at x = -1, and must be finite and not negative"},
		{"x = { min = 0.1, max = 1 }\n[queue]\nsource = 'live'", "q.toml:2: theta.x: a live run needs a start"},
		{"x = { min = 0, max = 1, start = 1 }\n[queue]\nsource = 'live'", "queue.scale: x is 0 at x = 0, and must be finite and above 0"},
		{repeated(65, "p%d = { min = 0, max = 1 }"), "there are 65 parameters, and the limit is 64"},
	})
}

func TestBadKeys(t *testing.T) {
	refuses(t, mm1, []bad{
		{"[optimiser]", `q.toml:5: optimiser: unknown key: did you mean "optimizer"?`},
		{"budget = 5", "q.toml:5: objective.budget: unknown key: it belongs in [optimizer]"},
		{"seed = 5", "objective.seed: unknown key: it belongs at the top of the file"},
		{"--set optimizer.budgt=5", `--set optimizer.budgt: unknown key: did you mean "budget"?`},
		{"--set gradiant.method=ipa", `--set gradiant: unknown key: did you mean "gradient"?`},
		{"--set theta.service.start=0.99", "--set theta.service.start: start 0.99 is outside"},
		{"--set name=my.queue *", `--set name: "my.queue *" is not fit for a NATS subject: use up to 64 ASCII letters, digits, - and _, as in "my-queue"`},
		{"--set name=" + strings.Repeat("n", 65), "is not fit"},
		{"--set seed=-1", "--set seed: -1 is too small"},

		{"--set queue.source=simulatd", `"simulatd" is not known: did you mean "simulated"?`},
		{"--set queue.work.law=normal", `queue.work.law: "normal" is not known: use exponential, deterministic,`},
		{"--set queue.work=gamma", `queue.work: "gamma" is not a table: write { law = …`},
		{"[queue]\nwork = { scv = 4 }", "q.toml:6: queue.work: the exponential law has scv 1, not 4"},
		{"--set queue.arrivals.mean=0", "queue.arrivals.mean: 0 is not a number above 0"},
		{"--set queue.servers=1.5", "1.5 is not a whole number"},
		{"--set queue.servers=service", "a whole number cannot be a parameter"},
		{"--set queue.servers=4097", "4097 is too large: the most is 4096"},
		{"--set queue.overhead=-1", "queue.overhead: is -1: it must be finite and not negative"},
		{"--set queue.admit=service - 0.01", "queue.admit: service - 0.01 is 0 at service = 0.01"},
		{"--set queue.scale=true", "true is not a formula"},
		{"--set queue.load=0", "queue.load: is 0: it must be finite and above 0"},
		{"--set queue.load=sin(t)", "queue.load: sin(t) is -0.756802 at t = 4"},
		{"--set queue.load=service", `unknown name "service": this formula may use t`},
		{"--set queue.pace=-1", "-1 is negative"},

		{"--set objective.cost=1 / servce", `--set objective.cost: unknown name "servce": did you mean "service"?`},
		{"--set objective.cost=1/0", "objective.cost: is not finite"},
		{"--set objective.cost=1 / (service - 0.5)", "1 / (service - 0.5) is not finite at service = 0.5"},
		{"--set objective.cost=(service - 1/3)^-2", "is not finite at service = 0.333333"},
		{"--set objective.cost=log(service - 0.5)", "is undefined at service = 0.48"},
		{"--set theta.service.min=0", "q.toml:4: objective.cost: 1 / service is not finite at service = 0"},
		{"--set objective.cost=sqrt(0.95 - service)", "has no finite slope at service = 0.95"},
		{"measure = 'exceedance'", "q.toml:3: objective.threshold: exceedance needs a threshold"},
		{"--set objective.cost=0; objective.target=1", "objective.target: a target asks for the cheapest θ"},
		{"measure = 'exceedance'\nthreshold = 1\ntarget = 5", "q.toml:7: objective.target: 5 is not a share of jobs below 1"},

		{"--set gradient.method=lrr; queue.work.law=deterministic", `--set gradient.method: lrr needs`},
		{"--set gradient.method=ipa; gradient.smooth=none; objective.measure=zero-wait", "gradient.method: ipa is wrong for zero-wait"},
		{"--set gradient.smooth=both; gradient.method=fdc; objective.measure=zero-wait; queue.work.law=gamma", "--set gradient.smooth: "},
		{"--set gradient.baseline=runninng", `did you mean "running"?`},
		{"--set gradient.delta=0", "gradient.delta: is 0: it must be finite and above 0"},
		{"--set gradient.window=n", `unknown name "n"`},
		{"--set gradient.restart=yes", `"yes" is not true or false`},
		{"--set optimizer.step=1/(n-1)", "optimizer.step: 1 / (n - 1) is not finite at n = 1"},
		{"--set optimizer.batch=100 - n", "optimizer.batch: 100 - n is 0 at n = 100"},
		{"--set optimizer.budget=1,000", "thousands as 1_000_000"},

		{"--set live.interval=soon", `"soon" is not a length of time`},
		{"--set nats.url=http://ann:sesame@host", "--set nats.url: this is not the URL of a NATS server"},
		{"--set nats.tls_cert=a.pem", "a certificate needs its key"},
		{"--set http.listen=9137", `"9137" is not an address to listen on`},
		{"--set compare.runs=0", "compare.runs: 0 is too small"},
		{"--set compare.optimum.speed=1", `compare.optimum.speed: "speed" is not a parameter: use service`},
		{"--set estimate.horizon=-n", "estimate.horizon: -n is -1 at n = 1"},
		{"--set whatif.servers=4", "whatif.servers: 4 is not a list"},
		{"--set whatif.servers=[1, 0]", "whatif.servers.1: 0 is too small"},
		{"--set whatif.station=db", "the queue has no [[queue.station]]"},

		{"[variant]\nname = 'a'", "write [[variant]]"},
		{"[[variant]]\nseed = 2", "q.toml:5: variant.0.name: a variant needs a name"},
		{"[[variant]]\nname = 'a'\n[[variant]]\nname = 'a'", `q.toml:8: variant.a.name: two variants are called "a"`},
		{"[[variant]]\nname = 'a'\ngradient.methd = 'fd'", `q.toml:7: variant "a": gradient.methd: unknown key`},
		{"[[variant]]\nname = 'a'\ntheta.service.max = 0.5", `q.toml:7: variant "a": theta.service.max: start 0.9 is outside`},
		{"[[variant]]\nname = 'a'\n[[variant.variant]]\nname = 'b'", "variants can stand only at the top"},
		{repeated(1001, "[[variant]]\nname = '%d'"), "the limit is 1000"},
	})
}

func TestBadStationsAndConstraints(t *testing.T) {
	const another = "[[optimizer.constraint]]\n"
	refuses(t, routing, []bad{
		{"--set optimizer.constraint.0.equals=4", "q.toml:20: optimizer.constraint.0: nothing satisfies a + b + c = 4: within the bounds the sum runs from 0 to 3"},
		{another + "sum = ['a', 'b', 'c']\nat_most = 0.5", "constraint.1: nothing satisfies a + b + c ≤ 0.5: within the bounds it clashes"},
		{"--set theta.a.start=0.3; theta.b.start=0.3; theta.c.start=0.3", "the start breaks a + b + c = 1: there the sum is 0.9"},
		{"--set theta.a.start=0.7; theta.b.start=0.7", "there the sum runs from 1.4 to 2.4"},
		{another + "sum = ['a', 'z']\nat_most = 1", `q.toml:24: optimizer.constraint.1.sum: "z" is not a parameter: use a, b or c`},
		{another + "sum = ['a', 'a']\nat_most = 1", `"a" is named twice`},
		{another + "at_most = 1", "a constraint needs the parameters"},
		{another + "sum = ['a']", "either equals or at_most"},
		{"--set optimizer.constraint=[]", "q.toml:7: queue.station: the shares sum to 1.5 at a = 0.5, b = 0.5, c = 0.5, not to 1: add an [[optimizer.constraint]] with equals = 1"},
		{"--set optimizer.constraint=[]; queue.station.slow={name='slow'}; objective.cost=c", "leave less than nothing for the stations without admit"},
		{"--set optimizer.constraint=[]; queue.station.slow.admit=1 - a - b", "queue.station.slow.admit: 1 - a - b is -0.03125 at a = 0.515625, b = 0.515625, and must be a share"},
		{"--set queue.station=[{admit=1}, {name='idle'}]", "queue.station.idle: this station never gets a job"},
		{"--set queue.station.slow.name=fast", `two stations are called "fast"`},
		{"--set queue.station.slwo.servers=2", `did you mean "slow"?`},
		{"--set whatif.servers=[1, 2]", "whatif.servers must say whose pool it sizes"},
		{"--set whatif.station=fats", `"fats" is not a station: did you mean "fast"?`},
		{"--set compare.optimum=0.5", "does not say which parameter it is for"},
		{"--set estimate.truth={a=1, b=1}", "c is missing"},
		{repeated(62, "[[queue.station]]\nname = 's%d'"), "there are 65 stations, and the limit is 64"},
	})
	refuses(t, strings.Replace(routing, `layout = "parallel"`, "", 1), []bad{
		{"", `q.toml:9: queue.station.fast.admit: only stations in parallel have a share of arrivals: set queue.layout = "parallel"`},
	})
}

func TestBadTrace(t *testing.T) {
	refuses(t, "theta.x = { min = 0.1, max = 1 }\n[queue]\nsource = 'trace'\n[queue.trace]\n", []bad{
		{"", "q.toml:4: queue.trace.file: a trace needs a file"},
		{"file = 'a'\nwork = 'w'", "q.toml:4: queue.trace.arrival: is not set"},
		{"file = 'a'\narrival = 'a'\nend = 'e'", "queue.trace.theta: the log depends on the value that x had"},
		{"file = 'a'\narrival = 'a'\nend = 'e'\ntheta.x = 0", "q.toml:8: queue.trace.theta: no log can have been written at this setting"},
		{"file = 'a'\narrival = 'a'\nend = 'e'\ntheta.y = 1", `"y" is not a parameter`},
		{"file = 'a'\narrival = 'a'\nwork = 'w'\ndelimiter = '||'", "q.toml:8: queue.trace.delimiter: "},
		{"file = 'a'\ntime_unit = 'min'", `"min" is not known: use s, ms, us, ns or d`},
		{"file = 'a'\ntime_zone = 'Mars/Olympus'", "is not a known time zone"},
		{"file = 'a'\nstages.db.work = 'w'", `queue.trace.stages.db: "db" is not a station`},
	})
}

func TestNoPasswordIsShown(t *testing.T) {
	for _, line := range []string{
		`url = "nats://ann:sesame@host"`, `url = "sesame@a:1,nats://ann:sesame@b:2"`, `url = "nats://ann:se%sesame@host"`,
		`url = "nats://ann:sesame,x@host"`, `url = ["nats://ann:sesame@host"]`, `url = nats://ann:sesame@host`, `url = "nats://ann:sesame@host`,
		`listen = "nats://ann:sesame@host"`, `"nats://ann:sesame@host" = 1`, `url = "nats://ann:\sesame@host"`,
	} {
		c, err := config.Parse("q.toml", []byte(mm1+"[nats]\n"+line))
		shown := fmt.Sprint(err)
		if err == nil {
			shown = fmt.Sprint(c.Describe(), c.Text(), c.Shape(), c.Warnings)
		}
		if strings.Contains(shown, "sesame") {
			t.Errorf("%s shows as %s", line, shown)
		}
	}
}
