package machinecron

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"log/slog"
	"math/rand/v2"
	"net/http"
	"sync"
	"time"
)

// pace is how often a scheduler asks. Only the simulation of months has another.
type pace struct{ list, firstRetry, lastRetry time.Duration }

// lastRetry, added to the lease, keeps the retry after a crash within 30 s.
var defaultPace = pace{list: 30 * time.Second, firstRetry: 250 * time.Millisecond, lastRetry: 8 * time.Second}

// leastPause keeps a clock that is slightly ahead from asking in a tight loop.
const leastPause = 20 * time.Millisecond

// SchedulerConfig holds the settings of [RunScheduler]. Client and URL are required.
type SchedulerConfig struct {
	// Client sends the machine's token: take it from a machineclient.Source.
	// Whatever its own settings, it follows no redirect.
	Client *http.Client
	// URL is where the Server is mounted, such as https://api.example.com/cron.
	URL string
	// Logger receives each tick's outcome, and outages. Nil means slog.Default().
	Logger *slog.Logger
	// Timeout is the longest that a job takes, for an API that gives no news of
	// a run. Zero means 5 min.
	Timeout time.Duration

	// Schedule, if set, is called for Job alone, in place of what the API
	// declares. The API then keeps no count: a tick that passes while no
	// scheduler runs is lost, and a failing one is retried until the next.
	Schedule string
	Job      string

	pace pace
}

// RunScheduler has the API run each tick of this machine's jobs on time, until
// ctx ends. It keeps no state, so it may be restarted, and several may run. It
// takes up changed jobs within a minute, and rides out any outage.
//
// It returns an error only for a mistake in cfg.
func RunScheduler(ctx context.Context, cfg SchedulerConfig) error {
	c, err := newCaller(cfg.Client, cfg.URL, cfg.Timeout)
	s := &scheduler{caller: c, log: cmp.Or(cfg.Logger, slog.Default()), pace: cmp.Or(cfg.pace, defaultPace)}
	if cfg.Schedule == "" {
		if cfg.Job != "" {
			err = errors.Join(err, errors.New("machinecron: Job needs a Schedule"))
		}
		if err == nil {
			s.followAPI(ctx)
		}
		return err
	}
	own, parseErr := ParseSchedule(cfg.Schedule)
	if parseErr != nil {
		err = errors.Join(err, fmt.Errorf("machinecron: Schedule: %w", parseErr))
	}
	if err = errors.Join(err, checkCalledJob(cfg.Job)); err == nil {
		s.followOwn(ctx, cfg.Job, own)
	}
	return err
}

type scheduler struct {
	*caller
	log  *slog.Logger
	pace pace

	mu          sync.Mutex
	outageBegan time.Time // zero while the API answers
	nextWarning time.Time
}

// alarm wakes the goroutine that serves one job.
type alarm struct {
	set  chan time.Time // holds the latest setting
	stop context.CancelFunc
	seen int // the number of the last list that had the job
}

// followAPI keeps one goroutine for each scheduled job that the API lists.
func (s *scheduler) followAPI(ctx context.Context) {
	var serving sync.WaitGroup
	defer serving.Wait()
	s.log.Info("scheduler started", "url", s.url)
	alarms, retry := map[string]*alarm{}, s.pace.firstRetry
	for list := 1; ctx.Err() == nil; {
		jobs, r := s.list(ctx)
		if r.err != nil {
			s.trouble(ctx, r.err)
			sleep(ctx, s.backOff(&retry, min(r.retryAfter, s.pace.list)))
			continue
		}
		s.recovered()
		for _, j := range jobs {
			if j.DueAt == nil || !jobName.MatchString(j.Name) {
				continue
			}
			a := alarms[j.Name]
			if a == nil {
				s.log.Info("following a job", "job", j.Name, "schedule", j.Schedule, "due", stamp(*j.DueAt))
				listed, stop := context.WithCancel(ctx)
				a = &alarm{set: make(chan time.Time, 1), stop: stop}
				alarms[j.Name] = a
				serving.Go(func() { s.serve(ctx, listed, j.Name, a.set) })
			}
			select {
			case <-a.set:
			default:
			}
			a.seen = list
			a.set <- j.DueAt.Add(-r.skew)
		}
		for name, a := range alarms {
			if list-a.seen > 1 { // in a deploy, the next replica may list it again
				s.log.Info("the API no longer schedules a job for this machine", "job", name)
				a.stop()
				delete(alarms, name)
			}
		}
		if len(alarms) == 0 && list == 1 {
			s.log.Warn("the API has no scheduled job for this machine")
		}
		list, retry = list+1, s.pace.firstRetry
		sleep(ctx, s.pace.list)
	}
}

func (s *scheduler) list(ctx context.Context) ([]listedJob, reply) {
	r := s.get(ctx, "")
	var body listing
	if r.status == http.StatusNotFound || (r.err == nil && (json.Unmarshal(r.body, &body) != nil || body.Jobs == nil)) {
		r.err = r.failure(" with no list of jobs: check the URL, and that the API declares schedules")
	}
	return body.Jobs, r
}

// serve asks for a job's due tick whenever there should be one, while it is listed.
func (s *scheduler) serve(ctx, listed context.Context, job string, set <-chan time.Time) {
	// Each list sets the timer anew, which also corrects it after a suspend.
	wake := after(time.Until(<-set))
	retry, notBefore := s.pace.firstRetry, time.Time{}
	for {
		select {
		case <-listed.Done():
			return
		case at := <-set:
			wake = after(max(time.Until(at), time.Until(notBefore)))
			continue
		case <-wake:
		}
		r := s.call(ctx, order{job: job, due: true, brief: true})
		var wait time.Duration
		switch {
		case ctx.Err() != nil:
			return
		case r.status == http.StatusConflict: // another caller's run, which may yet fail
			wait = s.pace.lastRetry / 8
		case r.err != nil && r.run.Outcome == "":
			s.trouble(ctx, fmt.Errorf("job %s: %w", job, r.err))
			wait = s.backOff(&retry, r.retryAfter)
		default:
			s.recovered()
			s.logTick(job, r)
			if retry = s.pace.firstRetry; r.status == http.StatusNoContent {
				wait = leastPause
			}
		}
		if notBefore = time.Now().Add(wait); !r.dueAt.IsZero() {
			wait = max(wait, time.Until(r.dueAt.Add(-r.skew)))
		} else if r.status == http.StatusNoContent {
			wait = s.pace.lastRetry // until a list says more
		}
		wake = after(wait)
	}
}

func (s *scheduler) logTick(job string, r reply) {
	attrs := []any{"key", tickKey(job, r.run.Tick), "run", r.run.ID, "machine", r.run.MachineID, "attempt", r.run.Attempt}
	if r.err != nil {
		s.log.Error("tick failed", append(attrs, "outcome", r.run.Outcome)...)
	} else if r.status == http.StatusOK {
		s.log.Info("tick succeeded", attrs...)
	}
}

// backOff returns a jittered wait, and doubles the next.
func (s *scheduler) backOff(retry *time.Duration, atLeast time.Duration) time.Duration {
	wait := jitter(*retry, atLeast)
	*retry = min(2**retry, s.pace.lastRetry)
	return wait
}

func jitter(backoff, atLeast time.Duration) time.Duration {
	return max(backoff/2, atLeast) + rand.N(backoff/2)
}

// trouble logs an outage when it begins and then once a minute, however many jobs meet it.
func (s *scheduler) trouble(ctx context.Context, err error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if now := time.Now(); ctx.Err() == nil && !now.Before(s.nextWarning) {
		s.outageBegan, s.nextWarning = cmp.Or(s.outageBegan, now), now.Add(time.Minute)
		s.log.Warn("the API cannot be used; retrying, and it keeps what is due", "cause", err.Error(), "since", s.outageBegan.UTC().Format(time.RFC3339))
	}
}

func (s *scheduler) recovered() {
	s.mu.Lock()
	defer s.mu.Unlock()
	if !s.outageBegan.IsZero() {
		s.log.Info("the API answers again", "after", time.Since(s.outageBegan).Round(time.Second).String())
		s.outageBegan, s.nextWarning = time.Time{}, time.Now().Add(time.Second)
	}
}
