package queue

// serveSingle serves jobs whose lines are one server each.
func (r *Replay) serveSingle(t *Terms, jobs *Jobs) {
	r.out.resize(jobs.Len(), 1)
	if jobs.Route == nil {
		r.line(Route{}).lindley(t, jobs, &r.out, 0, jobs.Len())
		return
	}
	for i, route := range jobs.Route {
		r.line(route).lindley(t, jobs, &r.out, i, i+1)
	}
}

// lindley applies Lindley's recursion, and its derivative, to a range of jobs:
//
//	Wᵢ = max(Xᵢ₋₁ − Aᵢ, 0)    W′ᵢ = (X′ᵢ₋₁ − A′ᵢ)·1{Wᵢ > 0}
//	Xᵢ = Wᵢ + Sᵢ              X′ᵢ = W′ᵢ + S′ᵢ
//
// Whether a job waits is close to a coin toss, which no processor predicts, so
// the loop has no branch on it.
func (l *line) lindley(t *Terms, jobs *Jobs, out *Outcomes, from, to int) {
	stretch, scale, overhead := t.Stretch, t.Scale, t.Overhead
	dStretch, dScale, dOverhead := t.DStretch[0], t.DScale[0], t.DOverhead[0]
	gaps, works := jobs.Gap[:to], jobs.Work[:to]
	waits, sojourns, fresh := out.Wait[:to], out.Sojourn[:to], out.Fresh[:to]
	dWaits, dSojourns := out.DWait[:to], out.DSojourn[:to]

	x, dx := l.Backlog, l.DBacklog
	for i := uint(from); i < uint(len(gaps)); i++ {
		gap, work := gaps[i], works[i]
		idle := gap*stretch - x
		minusW := min(idle, 0) // min takes fewer instructions than max
		busy := 0
		if idle < 0 {
			busy = 1
		}
		dw := (dx - gap*dStretch) * zeroOrOne[busy&1]
		x, dx = (overhead+work*scale)-minusW, dw+(dOverhead+work*dScale)
		waits[i], sojourns[i], dWaits[i], dSojourns[i], fresh[i] = 0-minusW, x, dw, dx, busy == 0
	}
	l.Backlog, l.DBacklog = x, dx
}

var zeroOrOne = [2]float64{0, 1}
