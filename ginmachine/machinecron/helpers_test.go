package machinecron_test

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"os"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/gin-gonic/gin"

	"github.com/ginmachineauth/gin-machine-auth/ginmachine/internal/cron/store"
	"github.com/ginmachineauth/gin-machine-auth/ginmachine/machinecron"
	"github.com/ginmachineauth/gin-machine-auth/ginmachine/machinetest"
	"github.com/ginmachineauth/gin-machine-auth/internal/rig"
)

// On synctest's clock, each test begins at 2000-01-01T00:00:00Z.
const (
	day    = 24 * time.Hour
	apiURL = "https://api.test/cron"
)

var errDown = errors.New("HUSH is down")

type (
	job     = machinecron.Job
	jobFunc = func(context.Context, machinecron.Run) (any, error)
)

func TestMain(m *testing.M) {
	gin.SetMode(gin.TestMode)
	slog.SetDefault(slog.New(slog.DiscardHandler))
	os.Exit(m.Run())
}

func sleep(d time.Duration) {
	time.Sleep(d)
	synctest.Wait()
}

// takes is a job that needs d, stops when it is told to, and ends with err.
func takes(d time.Duration, err error) jobFunc {
	return func(ctx context.Context, _ machinecron.Run) (any, error) {
		if d == 0 { // no timer: see wait.After
			return "done", err
		}
		select {
		case <-time.After(d):
			return "done", err
		case <-ctx.Done():
			return nil, ctx.Err()
		}
	}
}

// link is one replica's connection to a store, which a test can break.
type link struct {
	store.Backend
	down, readOnly   atomic.Bool
	loads            atomic.Int32
	loseReplies      atomic.Int32 // of that many commits, which are made all the same
	failsAfterCommit atomic.Bool  // the next commit is made, and then the link is down
	resend           atomic.Bool  // each commit, as a client does after a lost reply
	likeRedis        bool         // which replicas without a ledger may share
}

func (l *link) Load(ctx context.Context, queries ...store.Query) ([]store.Snapshot, error) {
	if l.loads.Add(1); l.down.Load() {
		return nil, errDown
	}
	snapshots, err := l.Backend.Load(ctx, queries...)
	for i := range snapshots {
		snapshots[i].KeepsMirror = l.likeRedis
	}
	return snapshots, err
}

func (l *link) Commit(ctx context.Context, c store.Change) (bool, error) {
	if l.down.Load() || l.readOnly.Load() {
		return false, errDown
	}
	made, err := l.Backend.Commit(ctx, c)
	if l.failsAfterCommit.Swap(false) {
		l.down.Store(true)
		return false, errDown
	}
	if l.resend.Load() {
		return l.Backend.Commit(ctx, c)
	}
	if n := l.loseReplies.Load(); n > 0 && l.loseReplies.CompareAndSwap(n, n-1) {
		return false, errDown
	}
	return made, err
}

func (l *link) RenewLeases(ctx context.Context, leases []store.Lease) []error {
	if l.down.Load() {
		return slices.Repeat([]error{errDown}, len(leases))
	}
	return l.Backend.RenewLeases(ctx, leases)
}

func (l *link) Complete(ctx context.Context, c store.Completion) error {
	return l.Backend.(store.Completer).Complete(ctx, c)
}

// world is a store, and what its replicas have run and logged.
type world struct {
	t     *testing.T
	store store.Backend
	log   rig.Log
	runs  rig.Log // "JOB@TICK#ATTEMPT " for each, with the tick as DAY.HH:MM
}

func inWorld(t *testing.T, test func(*world)) {
	t.Helper()
	synctest.Test(t, func(t *testing.T) { test(&world{t: t, store: store.NewMemory(store.DefaultLimits)}) })
}

func (w *world) wantRuns(want string) {
	w.t.Helper()
	if got := strings.TrimSpace(w.runs.String()); got != want {
		w.t.Errorf("got runs  %s\nwant runs %s\n%s", got, want, &w.log)
	}
}

func (w *world) storedLedger() string {
	snapshots, _ := w.store.Load(context.Background(), store.Query{Job: "job"})
	return snapshots[0].Ledger
}

func (w *world) storeLedger(ledger string) {
	if made, _ := w.store.Commit(context.Background(), store.Change{Job: "job", Was: w.storedLedger(), Ledger: ledger}); !made {
		w.t.Fatal("the ledger was not stored")
	}
}

// replica is a Server behind a guard that admits everyone as mch_a, or as the header Machine says.
type replica struct {
	*machinecron.Server
	http.Handler
	*link
	t *testing.T
}

// start fills in the name "job", and a function that succeeds at once.
func (w *world) start(jobs ...job) *replica {
	w.t.Helper()
	return w.startOn(&link{Backend: w.store}, jobs...)
}

func (w *world) startOn(l *link, declared ...job) *replica {
	w.t.Helper()
	var jobs []job
	for _, j := range declared {
		work := j.Run
		j.Name, j.Run = cmp.Or(j.Name, "job"), func(ctx context.Context, run machinecron.Run) (any, error) {
			tick := "none"
			if !run.Tick.IsZero() {
				tick = run.Tick.Format("2.15:04")
			}
			if fmt.Fprintf(&w.runs, "%s@%s#%d ", run.Job, tick, run.Attempt); work == nil {
				return "done", nil
			}
			return work(ctx, run)
		}
		jobs = append(jobs, j)
	}
	server, err := machinecron.NewServer(w.t.Context(), machinecron.Config{Jobs: jobs, Store: store.Seal(l), Operators: []string{"mch_op"}, Logger: w.log.Logger()})
	if err != nil {
		w.t.Fatal(err)
	}
	router := gin.New()
	server.Mount(router.Group("/cron", asMachine))
	r := &replica{Server: server, Handler: router, link: l, t: w.t}
	w.t.Cleanup(r.stop)
	return r
}

func asMachine(c *gin.Context) {
	c.Request = c.Request.WithContext(machinetest.WithMachine(c.Request.Context(), cmp.Or(c.GetHeader("Machine"), "mch_a"), nil))
}

// stop cancels the running jobs and records them.
func (r *replica) stop() {
	ctx, cancel := context.WithCancel(context.Background())
	cancel()
	_ = r.Shutdown(ctx)
}

// crash ends the replica with no word to the store.
func (r *replica) crash() {
	r.down.Store(true)
	r.stop()
}

type answer struct {
	*httptest.ResponseRecorder
	RunID string
}

// ask takes headers as "Name: value".
func ask(h http.Handler, route string, headers ...string) answer {
	method, path, _ := strings.Cut(route, " ")
	req, got := httptest.NewRequest(method, path, nil), answer{ResponseRecorder: httptest.NewRecorder()}
	for _, header := range headers {
		name, value, _ := strings.Cut(header, ": ")
		req.Header.Add(name, value)
	}
	h.ServeHTTP(got, req)
	var body struct{ RunID string }
	_ = json.Unmarshal(got.Body.Bytes(), &body) // not every reply has one
	got.RunID = body.RunID
	return got
}

func (r *replica) want(status int, route string, headers ...string) answer {
	r.t.Helper()
	got := ask(r, route, headers...)
	if got.Code != status {
		r.t.Errorf("%s at %s: got %d %s, want %d", route, time.Now().UTC(), got.Code, got.Body, status)
	}
	return got
}

// due asks for the due tick once for each status.
func (r *replica) due(statuses ...int) {
	r.t.Helper()
	for _, status := range statuses {
		r.want(status, "POST /cron/job/due")
	}
}

func (r *replica) keyed(status int, key string) answer {
	r.t.Helper()
	return r.want(status, "POST /cron/job", "Idempotency-Key: "+key)
}

const async = "Prefer: respond-async"

func (r *replica) status() machinecron.JobStatus {
	r.t.Helper()
	all, err := r.Status(context.Background())
	if err != nil {
		r.t.Fatal(err)
	}
	return all[0]
}

func (r *replica) wantOutcomes(want string) {
	r.t.Helper()
	history, err := r.History(context.Background())
	var got []string
	for _, run := range history {
		got = append(got, run.Outcome)
	}
	if err != nil || strings.Join(got, " ") != want {
		r.t.Errorf("got outcomes %q and error %v, want %q", got, err, want)
	}
}

// network takes each request to a handler in process. As on a real one, the
// handler goes on if its caller gives up.
type network func(*http.Request) (*http.Response, error)

func (n network) RoundTrip(r *http.Request) (*http.Response, error) { return n(r) }
func (n network) client() *http.Client                              { return &http.Client{Transport: n} }

func to(h http.Handler) network {
	return func(r *http.Request) (*http.Response, error) {
		w, done := httptest.NewRecorder(), make(chan struct{})
		go func() {
			defer close(done)
			h.ServeHTTP(w, r.Clone(r.Context()))
		}()
		select {
		case <-done:
			return w.Result(), nil
		case <-r.Context().Done():
			return nil, r.Context().Err()
		}
	}
}

func as(machine string, upstream network) network {
	return func(r *http.Request) (*http.Response, error) {
		r.Header.Set("Machine", machine)
		return upstream(r)
	}
}

func answering(status int, body string, header ...string) network {
	return to(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		if len(header) == 2 {
			w.Header().Set(header[0], header[1])
		}
		w.WriteHeader(status)
		fmt.Fprint(w, body)
	}))
}

func dropped(*http.Request) (*http.Response, error) { return nil, errors.New("connection reset") }

func silent(r *http.Request) (*http.Response, error) {
	<-r.Context().Done()
	return nil, r.Context().Err()
}

// cutting is a proxy that answers with instead once a request has taken limit.
func cutting(limit time.Duration, upstream, instead network) network {
	return func(r *http.Request) (*http.Response, error) {
		ctx, cancel := context.WithTimeout(r.Context(), limit)
		defer cancel()
		if resp, err := upstream(r.WithContext(ctx)); err == nil || ctx.Err() == nil {
			return resp, err
		}
		return instead(r)
	}
}

// route is a network that a test can swap.
type route struct{ atomic.Pointer[network] }

func via(n network) *route {
	r := &route{}
	r.use(n)
	return r
}

func (r *route) use(n network) { r.Store(&n) }

func (r *route) send(req *http.Request) (*http.Response, error) { return (*r.Load())(req) }

// schedule runs a scheduler until it is stopped or the test ends.
func (w *world) schedule(n network, cfg machinecron.SchedulerConfig) (log *rig.Log, stop func()) {
	log = &rig.Log{}
	cfg.Client, cfg.URL, cfg.Logger = n.client(), apiURL, log.Logger()
	ctx, cancel := context.WithCancel(context.Background())
	done := make(chan error)
	go func() { done <- machinecron.RunScheduler(ctx, cfg) }()
	stop = sync.OnceFunc(func() {
		if cancel(); <-done != nil {
			w.t.Error("the scheduler failed")
		}
	})
	w.t.Cleanup(stop)
	return log, stop
}

// Now gives the store's time, or the replica's if the store has no clock.
func (l *link) Now(ctx context.Context) (time.Time, error) {
	if clock, ok := l.Backend.(store.Clock); ok {
		return clock.Now(ctx)
	}
	return time.Now(), nil
}
