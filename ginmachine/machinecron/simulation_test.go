package machinecron_test

import (
	"context"
	"fmt"
	"math/rand/v2"
	"net"
	"net/http"
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/ginmachineauth/gin-machine-auth/ginmachine/internal/cron/worldtest"
	"github.com/ginmachineauth/gin-machine-auth/ginmachine/machinecron"
	"github.com/ginmachineauth/gin-machine-auth/internal/rig"
)

// fixedJobs are the same in every build.
var fixedJobs = []job{
	{Name: "billing", Schedule: "CRON_TZ=Europe/Berlin 0 1 * * *", Attempts: 5, CatchUp: forever},
	{Name: "recent", Schedule: "0 */12 * * *", Attempts: 3, CatchUp: 2 * day},
	{Name: "latest", Schedule: "@every 6h", Attempts: 2},
	{Name: "once", Schedule: "@daily", Attempts: 1},
	{Name: "weekly", Schedule: "@weekly", Attempts: 5},
}

// movingSchedules all have the ticks of the first.
var movingSchedules = []string{
	"0 6 * * *", "0 6,18 * * *", "@every 6h", "0 6,9 * * *", "CRON_TZ=Asia/Tokyo 0 15,21 * * *", "CRON_TZ=Asia/Kolkata 30 11 * * *",
}

func pick[T any](random *rand.Rand, choices ...T) T { return choices[random.IntN(len(choices))] }

// newBuild returns the jobs of a release. The one that is "patient" may miss no tick.
func newBuild(random *rand.Rand) []job {
	return append(slices.Clone(fixedJobs),
		job{Name: "patient", Schedule: pick(random, movingSchedules...), Attempts: pick(random, 1, 2, 5), CatchUp: pick(random, forever, 2*forever)},
		job{Name: "hasty", Schedule: pick(random, movingSchedules...), Attempts: pick(random, 1, 2, 5), CatchUp: pick(random, 0, day, forever)},
	)
}

// simulation drives two replicas and two schedulers through months of faults and deploys.
// The seed fixes those, though not the order of goroutines within an instant.
type simulation struct {
	*worldtest.World
	faults     *rand.Rand
	build      []job
	schedulers [2]func() // each stops one

	mu       sync.Mutex
	random   *rand.Rand
	replicas [2]*replica
	calm     bool
	ticks    map[jobTick]fate
	running  map[string]bool // by job
}

type jobTick struct {
	job  string
	unix int64
}

type fate struct {
	runs, successes int
}

func (s *simulation) chance(percent int) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	return !s.calm && s.random.IntN(100) < percent
}

func (s *simulation) work(attempts int) jobFunc {
	return func(ctx context.Context, run machinecron.Run) (any, error) {
		s.noteStart(run, attempts)
		_, err := takes(8*time.Second, nil)(ctx, run)
		if err == nil && s.chance(25) {
			err = errDown
		}
		s.noteEnd(run, err)
		return nil, err
	}
}

func (s *simulation) noteStart(run machinecron.Run, attempts int) {
	s.mu.Lock()
	defer s.mu.Unlock()
	tick := jobTick{run.Job, run.Tick.Unix()}
	f := s.ticks[tick]
	f.runs++
	if s.running[run.Job] || run.Attempt != f.runs || f.runs > attempts || f.successes > 0 {
		s.T.Errorf("%s at %s: attempt %d of %d after %+v; overlapping: %v", run.Job, run.Tick, run.Attempt, attempts, f, s.running[run.Job])
	}
	s.ticks[tick] = f
	s.running[run.Job] = true
}

func (s *simulation) noteEnd(run machinecron.Run, err error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.running[run.Job] = false
	if err == nil {
		tick := jobTick{run.Job, run.Tick.Unix()}
		f := s.ticks[tick]
		f.successes++
		s.ticks[tick] = f
	}
}

// swap puts a replica behind the balancer, and returns the one that was there. Either may be nil.
func (s *simulation) swap(i int, r *replica) *replica {
	s.mu.Lock()
	defer s.mu.Unlock()
	old := s.replicas[i]
	s.replicas[i] = r
	return old
}

// startReplica starts a build, and then stops the replica that it replaces.
func (s *simulation) startReplica(i int, build []job) {
	jobs := slices.Clone(build)
	for i := range jobs {
		jobs[i].Run = s.work(jobs[i].Attempts)
	}
	if old := s.swap(i, s.Start(jobs...)); old != nil {
		old.Stop()
	}
}

func (s *simulation) rollOut(build []job) {
	s.build = build
	s.startReplica(0, build)
	sleep(pick(s.faults, time.Second, 10*time.Minute, 7*time.Hour))
	s.startReplica(1, build)
}

func (s *simulation) setStoreDown(down bool) {
	for _, r := range s.replicas {
		if r != nil {
			r.Down.Store(down)
		}
	}
}

func (s *simulation) toggleScheduler(i int) {
	if stop := s.schedulers[i]; stop != nil {
		stop()
		s.schedulers[i] = nil
		return
	}
	_, s.schedulers[i] = s.Schedule(s.send, machinecron.Leisurely(following))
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

func (s *simulation) strike() {
	i := s.faults.IntN(2)
	switch pick(s.faults, "outage", "scheduler", "scheduler", "stop", "crash", "deploy", "canary", "rollback") {
	case "outage": // never with a stop in it: that would be a crash with a success unrecorded
		s.setStoreDown(true)
		sleep(pick(s.faults, 5*time.Second, time.Minute, 3*time.Hour))
		s.setStoreDown(false)
	case "scheduler":
		s.toggleScheduler(i)
	case "stop":
		s.endOrStart(i, (*replica).Stop)
	case "crash":
		s.endOrStart(i, (*replica).Crash)
	case "deploy":
		s.rollOut(newBuild(s.faults))
	case "canary":
		s.startReplica(i, newBuild(s.faults))
		sleep(pick(s.faults, time.Second, 2*time.Hour, 13*time.Hour))
		s.startReplica(i, s.build)
	case "rollback":
		before := s.build
		s.rollOut(newBuild(s.faults))
		sleep(pick(s.faults, time.Minute, 5*time.Hour, 30*time.Hour))
		s.rollOut(before)
	}
}

func (s *simulation) endOrStart(i int, end func(*replica)) {
	if r := s.swap(i, nil); r != nil {
		end(r)
	} else {
		s.startReplica(i, s.build)
	}
}

func (s *simulation) run(length time.Duration) {
	end := time.Now().Add(length)
	for i := range 2 {
		s.startReplica(i, s.build)
		s.toggleScheduler(i)
	}
	for time.Now().Before(end) {
		// Most faults strike just after a tick, when jobs are running, and some just before.
		tick := time.Now().Truncate(6 * time.Hour).Add(time.Duration(1+s.faults.IntN(6)) * 6 * time.Hour)
		sleep(time.Until(tick) + time.Duration(s.faults.IntN(15_000)-3000)*time.Millisecond)
		s.strike()
	}
	s.mu.Lock()
	s.calm = true
	s.mu.Unlock()
	s.rollOut(s.build)
	s.Schedule(s.send, machinecron.Leisurely(following))
	sleep(time.Until(time.Now().Truncate(day).Add(day + 3*time.Hour)))
}

func simulate(w *world, seed uint64, length time.Duration) {
	s := &simulation{
		World:   w,
		faults:  rand.New(rand.NewPCG(seed, 1)),
		random:  rand.New(rand.NewPCG(seed, 0)),
		ticks:   map[jobTick]fate{},
		running: map[string]bool{},
	}
	s.build = newBuild(s.faults)
	start := time.Now()
	s.run(length)
	s.audit(start)
}

func TestMonthsOfFaultsAndDeploysLoseNoTickAndDoubleNone(t *testing.T) {
	t.Parallel()
	for seed := range rig.Seeds(4) {
		t.Run(fmt.Sprint("seed ", seed), func(t *testing.T) {
			inWorld(t, func(w *world) { simulate(w, seed, 120*day) })
		})
	}
}

func TestAMonthOfThemOnSQLite(t *testing.T) {
	rig.Slow(t)
	t.Parallel()
	inWorld(t, func(w *world) {
		w.UseSQLite()
		simulate(w, 0, 30*day)
	})
}
