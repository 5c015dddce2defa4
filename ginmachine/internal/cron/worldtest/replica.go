package worldtest

import (
	"cmp"
	"context"
	"encoding/json"
	"fmt"
	"net/http"
	"net/http/httptest"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/gin-gonic/gin"

	"github.com/ginmachineauth/gin-machine-auth/ginmachine/internal/cron/wire"
	"github.com/ginmachineauth/gin-machine-auth/ginmachine/machinecron"
	"github.com/ginmachineauth/gin-machine-auth/ginmachine/machinetest"
	"github.com/ginmachineauth/gin-machine-auth/internal/rig"
)

// Replica is a Server behind a guard that admits everyone as mch_a, or as the header Machine says.
type Replica struct {
	*machinecron.Server
	http.Handler
	*Link
	T *testing.T
}

// AsMachine is the replicas' guard.
func AsMachine(c *gin.Context) {
	c.Request = c.Request.WithContext(machinetest.WithMachine(c.Request.Context(), cmp.Or(c.GetHeader("Machine"), "mch_a"), nil))
}

// Stop cancels the running jobs and records them.
func (r *Replica) Stop() {
	ctx, cancel := context.WithCancel(context.Background())
	cancel()
	_ = r.Shutdown(ctx)
}

// Crash ends the replica with no word to the store.
func (r *Replica) Crash() {
	r.Down.Store(true)
	r.Stop()
}

// Answer is a reply, with the run ID in its body if it has one.
type Answer struct {
	*httptest.ResponseRecorder
	RunID string
}

// Ask sends a request such as "GET /cron", with headers such as "Name: value".
func Ask(h http.Handler, route string, headers ...string) Answer {
	method, path, _ := strings.Cut(route, " ")
	req, got := httptest.NewRequest(method, path, nil), Answer{ResponseRecorder: httptest.NewRecorder()}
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

// Want is Ask, and checks the status.
func (r *Replica) Want(status int, route string, headers ...string) Answer {
	r.T.Helper()
	got := Ask(r, route, headers...)
	if got.Code != status {
		r.T.Errorf("%s at %s: got %d %s, want %d", route, time.Now().UTC(), got.Code, got.Body, status)
	}
	return got
}

// Due asks for the due tick once for each status.
func (r *Replica) Due(statuses ...int) {
	r.T.Helper()
	for _, status := range statuses {
		r.Want(status, "POST /cron/job/due")
	}
}

// Keyed triggers the job with an idempotency key, and checks the status.
func (r *Replica) Keyed(status int, key string) Answer {
	r.T.Helper()
	return r.Want(status, "POST /cron/job", "Idempotency-Key: "+key)
}

// Async is the header of a caller who does not wait for the run.
const Async = "Prefer: respond-async"

// JobStatus returns the first job's status.
func (r *Replica) JobStatus() machinecron.JobStatus {
	r.T.Helper()
	all, err := r.Status(context.Background())
	if err != nil {
		r.T.Fatal(err)
	}
	return all[0]
}

// WantOutcomes checks the outcomes in the history, newest first and separated by spaces.
func (r *Replica) WantOutcomes(want string) {
	r.T.Helper()
	history, err := r.History(context.Background())
	var got []string
	for _, run := range history {
		got = append(got, run.Outcome)
	}
	if err != nil || strings.Join(got, " ") != want {
		r.T.Errorf("got outcomes %q and error %v, want %q", got, err, want)
	}
}

// List returns the body of the job list.
func (r *Replica) List() string {
	r.T.Helper()
	return r.Want(200, "GET /cron").Body.String()
}

// Poll does what a scheduler does once: it lists the job, and asks for a tick if one is called due.
func (r *Replica) Poll() {
	r.T.Helper()
	if due := r.Listed().DueAt; due != nil && !due.After(time.Now()) {
		Ask(r, "POST /cron/job/due")
	}
}

// Drain asks for ticks until none is due.
func (r *Replica) Drain() {
	for Ask(r, "POST /cron/job/due").Code == 200 {
		Sleep(0)
	}
}

// Listed returns the first job of the list, as an operator sees it.
func (r *Replica) Listed() wire.ListedJob {
	r.T.Helper()
	var list wire.Listing
	if err := json.Unmarshal(r.Want(200, "GET /cron", AsOperator).Body.Bytes(), &list); err != nil || len(list.Jobs) == 0 {
		r.T.Fatalf("got %+v and %v", list, err)
	}
	return list.Jobs[0]
}

// Rerun asks for a rerun, and returns the ID of the request.
func (r *Replica) Rerun(body string) string {
	r.T.Helper()
	var acted wire.Acted
	if err := json.Unmarshal([]byte(r.Act(202, "rerun", body)), &acted); err != nil {
		r.T.Fatal(err)
	}
	return acted.RerunID
}

// WantTally checks that the job list has that tally.
func (r *Replica) WantTally(want wire.RerunTally) {
	r.T.Helper()
	Sleep(0)
	if got := r.Listed().RerunTallies; !slices.Contains(got, want) {
		r.T.Errorf("got the tallies %+v, want %+v", got, want)
	}
}

// WantState checks that the status, the list and the page agree on a state.
func (r *Replica) WantState(want string) {
	r.T.Helper()
	Sleep(0)
	status, listed := r.JobStatus(), r.Listed()
	if status.State != want || listed.State != want {
		r.T.Errorf("got %+v and %+v, want %s", status, listed, want)
	}
	if page := r.JobPage(); !strings.Contains(page, "never run") {
		rig.WantText(r.T, page, "<h1>job: "+want)
	}
}

// AsOperator is the header of the operator's requests.
const AsOperator = "Machine: mch_op"

// Act posts to the job "job" as its operator.
func (r *Replica) Act(status int, verb, body string) string {
	r.T.Helper()
	got := r.TryAct(verb, body)
	if got.Code != status {
		r.T.Errorf("%s %s: got %d %s, want %d", verb, body, got.Code, got.Body, status)
	}
	return got.Body.String()
}

// TryAct is Act with any status.
func (r *Replica) TryAct(verb, body string) *httptest.ResponseRecorder {
	req, got := httptest.NewRequest(http.MethodPost, "/cron/job/"+verb, strings.NewReader(body)), httptest.NewRecorder()
	req.Header.Set("Machine", "mch_op")
	r.ServeHTTP(got, req)
	return got
}

// Nights is the body of a rerun of those days of January 2000.
func Nights(from, to int) string {
	return fmt.Sprintf(`{"from":"2000-01-%02dT00:00:00Z","to":"2000-01-%02dT01:00:00+01:00"}`, from, to)
}

// WantLost checks the counts of lost ticks.
func (r *Replica) WantLost(missed, failed int64) {
	r.T.Helper()
	if got := r.JobStatus(); got.MissedTicks != missed || got.FailedTicks != failed {
		r.T.Errorf("got %+v, want %d missed and %d failed", got, missed, failed)
	}
}

// JobPage returns the job's own status page.
func (r *Replica) JobPage() string { return Ask(r.StatusPage(), "GET /?job=job").Body.String() }
