// Package intake turns the messages of a live service into jobs in order of
// arrival. It reads no clock: what comes out depends on the stored messages
// alone, and for jobs without their θ, on when θ was published.
package intake

import (
	"fmt"
	"math"
	"slices"
	"strconv"
	"strings"
	"time"

	"go.uber.org/zap"
	"go.uber.org/zap/zapcore"

	"github.com/thetad/thetad/client"
	"github.com/thetad/thetad/config"
	"github.com/thetad/thetad/internal/base/numeric"
	"github.com/thetad/thetad/internal/base/ordered"
	"github.com/thetad/thetad/internal/bus"
	"github.com/thetad/thetad/internal/tuner/observed"
	"github.com/thetad/thetad/queue"
)

// maxHeld bounds the jobs that wait for stragglers, if they have one stage and
// few parameters. Larger jobs get fewer.
const maxHeld = 1 << 16

// parametersPerStage is how many parameters take the memory of one stage of a job.
const parametersPerStage = 6

// Block is what a message has brought.
type Block struct {
	// Observed has the message's own jobs and summaries, as they were reported.
	Observed []observed.Job
	// Released has the jobs that it has released for replay, in order of arrival.
	Released []Release
	// Undo is to make jobs of their records. It is stored with the intake.
	Undo *queue.Undo
}

// Span returns the seconds over which the message's jobs ended.
func (b *Block) Span() float64 {
	if len(b.Observed) == 0 {
		return 0
	}
	first, last := &b.Observed[0], &b.Observed[len(b.Observed)-1]
	if first.Summary {
		return math.Abs(last.To.Sub(first.From))
	}
	return math.Abs(last.To.Sub(first.To))
}

// Release is a job that is due for replay.
type Release struct {
	*queue.Record
	After int // how many of [Block.Observed] had been reported by then

	Wait, Sojourn float64
	HasWait       bool // whether every stage gave its start
	Late          bool
	AfterCut      bool // whether the time since the job before it is not known
}

// Intake is the state of reading one stream of jobs.
type Intake struct {
	state   state
	config  *config.Config
	decoder *decoder
	order   order
	undo    *queue.Undo
	log     *zap.Logger

	missing []span // jobs that were held when the state was stored, and are yet to be read again
	block   Block
	parts   [][]byte // of the message in hand
	spare   []*job   // to be used again
	lent    []*job   // to the block, and spare after it

	// A dry run finds out whether a job can be undone as it comes, and not only when it is released.
	dryRun     *queue.Undo
	dryRunJobs queue.Jobs
	sound      []float64 // the last θ that passed

	known []float64 // the last θ that was like a published one
}

type state struct {
	Stream   string     `json:"stream"`   // its id
	Position uint64     `json:"position"` // the last message read
	Stored   queue.Time `json:"stored"`   // and when that was stored
	Broken   bool       `json:"broken"`   // whether messages after it are lost

	Received int64 `json:"received"`
	Rejected int64 `json:"rejected"`
	Lost     int64 `json:"lost"`
	Failed   int64 `json:"failed,omitempty"`
	Unsized  int64 `json:"unsized"` // messages lost before any was seen to estimate them by

	Size      numeric.Mean `json:"size"` // of a message, in jobs
	Sojourn   numeric.Mean `json:"sojourn"`
	Rejecting numeric.Mean `json:"rejecting"`         // the share of jobs
	Cause     string       `json:"cause"`             // of the rejection that made that share large
	Coarse    string       `json:"coarse,omitempty"`  // the warning that the latest summary gave rise to
	Foreign   string       `json:"foreign,omitempty"` // likewise for the latest job's θ
	Clocks    clocks       `json:"clocks"`
	Producers producers    `json:"producers"`
	Published published    `json:"published"`
	// Delay is by how many seconds jobs have lately come late, and at least 1. It is 0 unless they run on the wall clock.
	Delay float64 `json:"delay,omitempty"`
}

// recentValues is how many values those means rest on.
const recentValues = 256

// New returns an intake that has read nothing, and takes the start to be in force.
func New(c *config.Config, log *zap.Logger) *Intake {
	in := &Intake{
		state:   state{Producers: producers{}, Published: published{{Theta: c.Start(0)}}},
		decoder: newDecoder(c),
		undo:    queue.NewUndo(c.Model),
		dryRun:  queue.NewUndo(c.Model),
		log: log.WithOptions(zap.WrapCore(func(core zapcore.Core) zapcore.Core {
			const period, most = 10 * time.Second, 8 // lines of a kind: a broken producer must not flood the log
			return zapcore.NewSamplerWithOptions(core, period, most, 0)
		})),
	}
	in.order = order{
		limit:   maxHeld / (c.Model.Stages() + len(c.Parameters)/parametersPerStage),
		held:    ordered.Buffer[*job]{Less: (*job).before},
		release: in.release,
		notice:  func(event string) { in.log.Warn(event) },
	}
	in.Configure(c)
	return in
}

// Configure takes the lateness and bounds of a configuration of the same shape.
func (in *Intake) Configure(c *config.Config) {
	in.config, in.order.lateness = c, c.Live.Lateness.Seconds()
}

// Counts returns the totals so far. Late includes the latest jobs if they lie in
// the past, and so falls if they turn out to come from a clock that was set back.
func (in *Intake) Counts() client.Counts {
	s := &in.state
	return client.Counts{
		Received: s.Received, Rejected: s.Rejected, Failed: s.Failed, Lost: s.Lost + s.Unsized,
		Late: in.order.Late + int64(len(in.order.behind)),
	}
}

// Warnings says what is amiss with the recent messages.
func (in *Intake) Warnings() (warnings []string) {
	if in.rejectsMany() {
		warnings = append(warnings, "many jobs are being rejected; for one of them, "+in.state.Cause)
	}
	if in.order.LateShare > manyLate {
		warnings = append(warnings, "many jobs come late: raise live.lateness, or check that the replicas' clocks agree")
	}
	warnings = append(warnings, in.state.Coarse, in.state.Foreign, in.state.Clocks.warning())
	return slices.DeleteFunc(warnings, func(w string) bool { return w == "" })
}

// ClockStepped reports whether the jobs' clock has been set back of late.
func (in *Intake) ClockStepped() bool { return in.state.Clocks.Stepped != nil }

// rejectsMany reports whether more than a tenth of the recent jobs are rejected, and at least ten.
func (in *Intake) rejectsMany() bool {
	r := in.state.Rejecting
	return r.Value > 0.1 && r.Value*r.N >= 10
}

// Take reads the message at or after [Intake.Next]. The block is valid until the next call.
func (in *Intake) Take(m bus.Message) *Block {
	in.block = Block{in.block.Observed[:0], in.block.Released[:0], in.undo}
	in.spare = append(in.spare, in.lent...)
	in.lent = in.lent[:0]
	in.SkipTo(m.Seq)
	if m.Seq <= in.state.Position {
		in.reread(m)
		return &in.block
	}
	elapsed := timeOf(m.Stored).Sub(in.state.Stored)
	in.state.Position, in.state.Stored = m.Seq, timeOf(m.Stored)
	if in.repeats(m) {
		return &in.block
	}
	in.parts = split(in.parts[:0], m.Data)
	if len(in.parts) == 0 { // such as the daemon's probe, which says nothing of the usual size
		return &in.block
	}
	in.state.Size.AddRecent(float64(len(in.parts)), recentValues)
	in.estimateLost()
	if len(in.parts) > client.MaxJobs {
		in.state.Rejected += int64(len(in.parts))
		in.log.Warn("rejected a message", zap.Uint64("message", m.Seq),
			zap.String("cause", fmt.Sprintf("it has %d jobs, and the limit is %d: send fewer at once", len(in.parts), client.MaxJobs)))
		return &in.block
	}
	if in.state.Broken {
		in.state.Broken = false
		in.order.cut()
		in.state.Clocks = clocks{}
	}
	for i, text := range in.parts {
		if err := in.takePart(&m, i); err != nil {
			in.reject(m, text, err)
		} else {
			in.state.Rejecting.AddRecent(0, recentValues)
		}
	}
	in.noteDelay(elapsed)
	return &in.block
}

// takePart takes part i of the message that has just been split: a job, or a summary.
func (in *Intake) takePart(m *bus.Message, i int) error {
	j, err := in.decode(m, i)
	if err == nil {
		err = in.check(j)
	}
	if err == nil {
		in.accept(j)
		return nil
	}
	in.spare = append(in.spare, j)
	if isSummary, fault := in.takeSummary(*m, in.parts[i]); isSummary {
		return fault
	}
	return err
}

func (in *Intake) repeats(m bus.Message) bool {
	if m.Producer == "" && m.Sequence == "" {
		return false
	}
	sequence, err := strconv.ParseUint(m.Sequence, 10, 64)
	if err != nil || m.Producer == "" || len(m.Producer) > maxName {
		in.log.Warn("a message cannot be told from its repeats: give "+client.ProducerHeader+" a short name, and "+
			client.SequenceHeader+" a whole number", zap.Uint64("message", m.Seq))
		return false
	}
	// As ASCII, since a name that is not UTF-8 would not survive a commit.
	name := strconv.QuoteToASCII(m.Producer)
	return in.state.Producers.repeats(name[1:len(name)-1], sequence, m.Seq)
}

// decode returns job i of the message that has just been split.
func (in *Intake) decode(m *bus.Message, i int) (*job, error) {
	var j *job
	if n := len(in.spare); n > 0 {
		j, in.spare = in.spare[n-1], in.spare[:n-1]
	} else {
		j = &job{}
	}
	j.seq, j.index, j.offset = m.Seq, i, 0
	return j, in.decoder.decode(j, in.parts[i], func(began queue.Time) []float64 {
		return in.state.Published.during(began, timeOf(m.Stored))
	})
}

func (in *Intake) reject(m bus.Message, text []byte, cause error) {
	in.state.Rejected++
	if !in.rejectsMany() {
		in.state.Cause = strings.ToValidUTF8(cause.Error(), "?")
	}
	in.state.Rejecting.AddRecent(1, recentValues)
	if entry := in.log.Check(zap.WarnLevel, "rejected a job"); entry != nil {
		const shown = 200 // bytes: a usual job is shown whole
		entry.Write(zap.String("cause", cause.Error()), zap.Uint64("message", m.Seq),
			zap.ByteString("job", text[:min(len(text), shown)]))
	}
}

func (in *Intake) release(j *job, how turn) {
	r := Release{Record: &j.Record, After: len(in.block.Observed), Late: how == late, AfterCut: how == afterCut}
	r.Sojourn = j.End().Sub(j.Arrival)
	r.Wait, r.HasWait = j.Wait()
	in.block.Released = append(in.block.Released, r)
	in.lent = append(in.lent, j)
}

// accept counts a valid job. Only replay needs it in order of arrival.
func (in *Intake) accept(j *job) {
	in.state.Received++
	if j.failed {
		in.state.Failed++
	}
	o := observed.Job{Theta: j.Theta, Assumed: j.assumed, From: j.Arrival, To: j.End(), Failed: j.failed, Count: 1}
	o.Unpublished = !j.assumed && in.unpublished(j.Theta)
	o.Sojourn = max(o.To.Sub(o.From), 0)
	offset, standing := in.state.Clocks.read(j, in.order.lateness)
	if offset != 0 {
		o.From, o.To = o.From.Add(offset), o.To.Add(offset)
	}
	if standing == shifted || standing == newEpoch {
		in.log.Warn("the jobs' clock was set back", zap.String("instance", j.Instance))
	}
	in.state.Foreign = in.decoder.foreign
	wait, known := j.Wait()
	if !known {
		wait, o.Startless = o.Sojourn, true
	}
	o.Wait = max(wait, 0)
	in.block.Observed = append(in.block.Observed, o)
	if in.config.Experiment {
		in.spare = append(in.spare, j)
	} else {
		in.order.add(j, offset, standing)
	}
}
