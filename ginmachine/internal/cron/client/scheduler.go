package client

import (
	"cmp"
	"context"
	"fmt"
	"log/slog"
	"math/rand/v2"
	"net/http"
	"sync"
	"time"

	"github.com/ginmachineauth/gin-machine-auth/ginmachine/internal/cron/wait"
	"github.com/ginmachineauth/gin-machine-auth/ginmachine/internal/cron/wire"
)

// Pace is how often a scheduler fetches the job list, and its shortest and longest wait
// before a retry. Only a test that simulates months changes it.
type Pace struct{ List, FirstRetry, LastRetry time.Duration }

// With this LastRetry and the default lease, a crashed run is retried within 30 s.
var defaultPace = Pace{List: 30 * time.Second, FirstRetry: 250 * time.Millisecond, LastRetry: 8 * time.Second}

// minPause keeps a scheduler whose clock is slightly ahead from asking in a tight loop.
const minPause = 20 * time.Millisecond

// Scheduler triggers a Server's jobs on time. It stores nothing.
type Scheduler struct {
	*Client
	log    *slog.Logger
	pace   Pace
	health *Health

	mu          sync.Mutex
	outageBegan time.Time // zero while the API answers
	nextWarning time.Time
}

// NewScheduler returns a Scheduler. A zero Pace means the default.
func NewScheduler(c *Client, log *slog.Logger, pace Pace, health *Health) *Scheduler {
	return &Scheduler{Client: c, log: log, pace: cmp.Or(pace, defaultPace), health: health}
}

// followedJob controls the goroutine that triggers one job.
type followedJob struct {
	set  chan time.Time // holds the due time from the latest list, until the goroutine takes it
	stop context.CancelFunc
	seen int // the number of the last list that had the job
}

// FollowAPI triggers the jobs on the schedules that the API declares, until ctx ends.
// It fetches the job list regularly, and keeps one goroutine for each scheduled job.
func (s *Scheduler) FollowAPI(ctx context.Context) {
	var serving sync.WaitGroup
	defer serving.Wait()
	s.log.Info("scheduler started", "url", s.url)
	followed, retry := map[string]*followedJob{}, s.pace.FirstRetry
	for list := 1; ctx.Err() == nil; {
		jobs, r := s.list(ctx)
		s.health.record("", r.err)
		if r.err != nil {
			s.logOutage(ctx, r.err)
			wait.Sleep(ctx, s.backOff(&retry, r.retryAfter))
			continue
		}
		s.logRecovery()
		for _, j := range jobs {
			if known := followed[j.Name]; known != nil && j.Paused != nil {
				known.seen = list
			}
			if j.DueAt == nil || wire.CheckJobName(j.Name) != nil {
				continue
			}
			job := followed[j.Name]
			if job == nil {
				s.log.Info("following a job", "job", j.Name, "schedule", j.Schedule, "due", wire.Stamp(*j.DueAt))
				listed, stop := context.WithCancel(ctx)
				job = &followedJob{set: make(chan time.Time, 1), stop: stop}
				followed[j.Name] = job
				serving.Go(func() { s.runJob(ctx, listed, j.Name, job.set) })
			}
			select { // drop a due time that the goroutine has not taken
			case <-job.set:
			default:
			}
			job.seen = list
			job.set <- j.DueAt.Add(-r.skew)
		}
		for name, job := range followed {
			// Wait for a second list without the job. In a deploy, replicas may list different jobs.
			if list-job.seen > 1 {
				s.log.Info("the API no longer schedules a job for this machine", "job", name)
				job.stop()
				delete(followed, name)
			}
		}
		if len(followed) == 0 && list == 1 {
			s.log.Warn("the API has no scheduled job for this machine")
		}
		list, retry = list+1, s.pace.FirstRetry
		wait.Sleep(ctx, s.pace.List)
	}
}

// runJob asks for a job's due tick each time that one should be due. It ends when listed
// does, but lets a request that is under way go on until ctx ends.
func (s *Scheduler) runJob(ctx, listed context.Context, job string, set <-chan time.Time) {
	defer s.health.record(job, nil)
	// Each list resets the timer, which also corrects it after the host was suspended.
	wake := wait.After(time.Until(<-set))
	retry, notBefore := s.pace.FirstRetry, time.Time{}
	for {
		select {
		case <-listed.Done():
			return
		case at := <-set:
			wake = wait.After(max(time.Until(at), time.Until(notBefore)))
			continue
		case <-wake:
		}
		r := s.call(ctx, Order{Job: job, Due: true, async: true})
		s.health.record(job, r.apiFailure())
		var pause time.Duration
		switch {
		case ctx.Err() != nil:
			return
		case r.status == http.StatusConflict: // another run holds the job, and may still fail
			pause = s.pace.LastRetry / 8
		case r.err != nil && r.run.Outcome == "":
			s.logOutage(ctx, fmt.Errorf("job %s: %w", job, r.err))
			pause = s.backOff(&retry, r.retryAfter)
		default:
			s.logRecovery()
			s.logTick(job, r)
			retry = s.pace.FirstRetry
			if r.status == http.StatusNoContent {
				pause = minPause
			}
		}
		notBefore = time.Now().Add(pause)
		if !r.dueAt.IsZero() {
			pause = max(pause, time.Until(r.dueAt.Add(-r.skew)))
		} else if r.status == http.StatusNoContent {
			pause = s.pace.LastRetry // no due time is known until the next list
		}
		wake = wait.After(pause)
	}
}

func (s *Scheduler) logTick(job string, r reply) {
	attrs := []any{"key", wire.TickKey(job, r.run.Tick), "run", r.run.ID, "machine", r.run.MachineID, "attempt", r.run.Attempt}
	if r.err != nil {
		s.log.Error("tick failed", append(attrs, "outcome", r.run.Outcome)...)
	} else if r.status == http.StatusOK {
		s.log.Info("tick succeeded", attrs...)
	}
}

// backOff returns a jittered wait, and doubles the next.
func (s *Scheduler) backOff(retry *time.Duration, retryAfter time.Duration) time.Duration {
	pause := s.jitter(*retry, retryAfter)
	*retry = min(2**retry, s.pace.LastRetry)
	return pause
}

// jitter returns a random wait of up to backoff, or longer if Retry-After asks for that. It
// caps Retry-After at the time between lists, since a proxy may ask for an hour.
func (s *Scheduler) jitter(backoff, retryAfter time.Duration) time.Duration {
	return max(backoff/2, min(retryAfter, s.pace.List)) + rand.N(backoff/2)
}

// logOutage logs an outage when it begins and then once a minute, however many jobs meet it.
func (s *Scheduler) logOutage(ctx context.Context, err error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	now := time.Now()
	if ctx.Err() == nil && !now.Before(s.nextWarning) {
		s.outageBegan, s.nextWarning = cmp.Or(s.outageBegan, now), now.Add(time.Minute)
		s.log.Warn("the API cannot be used; retrying, and it keeps what is due", "cause", err.Error(), "since", s.outageBegan.UTC().Format(time.RFC3339))
	}
}

func (s *Scheduler) logRecovery() {
	s.mu.Lock()
	defer s.mu.Unlock()
	if !s.outageBegan.IsZero() {
		s.log.Info("the API answers again", "after", time.Since(s.outageBegan).Round(time.Second).String())
		s.outageBegan, s.nextWarning = time.Time{}, time.Now().Add(time.Second)
	}
}
