package machinecron_test

import (
	"context"
	"fmt"
	"math/rand/v2"
	"net"
	"net/http"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/ginmachineauth/gin-machine-auth/ginmachine/machinecron"
)

// simulation drives two replicas and two schedulers through months of faults.
// The seed fixes the faults, though not the order of goroutines within an instant.
type simulation struct {
	*world
	jobs []job

	mu        sync.Mutex
	random    *rand.Rand
	replicas  [2]*replica
	storeDown bool
	calm      bool
	ticks     map[string]*fate // by key
	running   map[string]*link // by job
}

type fate struct {
	runs, successes int
}

func (s *simulation) chance(percent int) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	return !s.calm && s.random.IntN(100) < percent
}

func (s *simulation) work(on *link) jobFunc {
	return func(ctx context.Context, run machinecron.Run) (any, error) {
		s.mu.Lock()
		key := fmt.Sprint(run.Job, run.Tick.Unix())
		if s.ticks[key] == nil {
			s.ticks[key] = &fate{}
		}
		f := s.ticks[key]
		if f.runs++; s.running[run.Job] != nil || run.Attempt != f.runs {
			s.t.Errorf("%s at %s: attempt %d is run %d; overlapping: %v", run.Job, run.Tick, run.Attempt, f.runs, s.running[run.Job] != nil)
		}
		s.running[run.Job] = on
		s.mu.Unlock()

		_, err := takes(8*time.Second, nil)(ctx, run)
		if err == nil && s.chance(25) {
			err = errDown
		}
		s.mu.Lock()
		defer s.mu.Unlock()
		if delete(s.running, run.Job); err == nil {
			f.successes++
		}
		return nil, err
	}
}

func (s *simulation) startReplica(i int) {
	l, jobs := &link{Backend: s.store}, append([]job{}, s.jobs...)
	for i := range jobs {
		jobs[i].Run = s.work(l)
	}
	l.down.Store(s.storeDown)
	r := s.startOn(l, jobs...)
	s.mu.Lock()
	defer s.mu.Unlock()
	s.replicas[i] = r
}

func (s *simulation) setStoreDown(down bool) {
	s.storeDown = down
	for _, r := range s.replicas {
		if r != nil {
			r.down.Store(down)
		}
	}
}

// send is a balancer that loses some requests and cuts others.
func (s *simulation) send(req *http.Request) (*http.Response, error) {
	s.mu.Lock()
	i := s.random.IntN(2)
	r := s.replicas[i]
	if r == nil {
		r = s.replicas[1-i]
	}
	s.mu.Unlock()
	switch {
	case r == nil:
		return nil, &net.OpError{Op: "dial", Err: errDown}
	case s.chance(5):
		return dropped(req)
	case s.chance(20):
		return cutting(time.Second, to(r), answering(504, ""))(req)
	}
	return to(r)(req)
}

func (s *simulation) run(seed uint64) {
	faults, end := rand.New(rand.NewPCG(seed, 1)), time.Now().Add(120*day)
	var schedulers [2]func()
	toggleScheduler := func(i int) {
		if stop := schedulers[i]; stop != nil {
			stop()
			schedulers[i] = nil
		} else {
			_, schedulers[i] = s.schedule(s.send, machinecron.Leisurely(following))
		}
	}
	for i := range 2 {
		s.startReplica(i)
		toggleScheduler(i)
	}
	for time.Now().Before(end) {
		// Most faults strike just after a tick, when jobs are running.
		next := time.Now().Truncate(6 * time.Hour).Add(time.Duration(1+faults.IntN(6))*6*time.Hour + time.Duration(faults.IntN(12_000))*time.Millisecond)
		sleep(time.Until(next))
		switch i, kind := faults.IntN(2), faults.IntN(10); {
		case kind < 2: // never with a stop in it: that would be a crash with a success unrecorded
			s.setStoreDown(true)
			sleep([]time.Duration{5 * time.Second, time.Minute, 3 * time.Hour}[faults.IntN(3)])
			s.setStoreDown(false)
		case kind < 5:
			toggleScheduler(i)
		case s.replicas[i] == nil:
			s.startReplica(i)
		default:
			r := s.replicas[i]
			s.mu.Lock()
			s.replicas[i] = nil
			s.mu.Unlock()
			[]func(){r.stop, r.crash}[kind%2]()
		}
	}
	s.mu.Lock()
	s.calm = true
	s.mu.Unlock()
	s.startReplica(0)
	s.schedule(s.send, machinecron.Leisurely(following))
	sleep(time.Until(time.Now().Truncate(day).Add(day + 3*time.Hour)))
}

func (s *simulation) audit(start time.Time) (summary string) {
	statuses, _ := s.replicas[0].Status(context.Background())
	s.mu.Lock()
	defer s.mu.Unlock()
	for i, j := range s.jobs {
		schedule, _ := machinecron.ParseSchedule(j.Schedule)
		var ticks, succeeded, exhausted, missed int64
		for tick := schedule.Next(start); tick.Before(time.Now()); tick = schedule.Next(tick) {
			switch f := s.ticks[fmt.Sprint(j.Name, tick.Unix())]; {
			case f != nil && (f.successes > 1 || f.runs > j.Attempts):
				s.t.Errorf("%s at %s: %+v", j.Name, tick, *f)
			case f != nil && f.successes == 1:
				succeeded++
			case f != nil && f.runs == j.Attempts:
				exhausted++
			default:
				missed++
			}
			ticks++
		}
		got := statuses[i]
		if got.MissedTicks != missed || got.FailedTicks != exhausted || got.Runs["succeeded"] != succeeded || succeeded == 0 || (j.CatchUp >= 120*day && missed > 0) {
			s.t.Errorf("%s: %d succeeded, %d ran out of attempts and %d were missed, but the store says %+v", j.Name, succeeded, exhausted, missed, got)
		}
		summary += fmt.Sprintf("\n%s: %d ticks, %d succeeded, %d out of attempts, %d missed; runs %v", j.Name, ticks, succeeded, exhausted, missed, got.Runs)
	}
	// No tick was dropped while it was within CatchUp.
	for line := range strings.Lines(s.log.String()) {
		if _, last, found := strings.Cut(line, " last="); found && strings.Contains(line, "job=recent") {
			tick, _ := time.Parse(time.RFC3339, strings.Fields(last)[0])
			if at, _ := time.Parse(time.RFC3339, strings.TrimPrefix(strings.Fields(line)[0], "time=")); at.Sub(tick) < 2*day {
				s.t.Errorf("dropped too early: %s", line)
			}
		}
	}
	return summary
}

func TestMonthsOfFaultsLoseNoTickAndDoubleNone(t *testing.T) {
	for seed := range uint64(4) {
		t.Run(fmt.Sprint("seed ", seed), func(t *testing.T) {
			inWorld(t, func(w *world) {
				s := &simulation{world: w, random: rand.New(rand.NewPCG(seed, 0)), ticks: map[string]*fate{}, running: map[string]*link{}, jobs: []job{
					{Name: "billing", Schedule: "CRON_TZ=Europe/Berlin 0 1 * * *", Attempts: 5, CatchUp: 365 * day},
					{Name: "recent", Schedule: "0 */12 * * *", Attempts: 3, CatchUp: 2 * day},
					{Name: "latest", Schedule: "@every 6h", Attempts: 2},
					{Name: "once", Schedule: "@daily", Attempts: 1},
					{Name: "weekly", Schedule: "@weekly", Attempts: 5},
				}}
				start := time.Now()
				s.run(seed)
				t.Log(s.audit(start))
			})
		})
	}
}
