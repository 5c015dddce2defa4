package machinecron

import (
	"context"
	"errors"
	"net/http"
	"time"

	"github.com/ginmachineauth/gin-machine-auth/ginmachine/internal/cron/client"
	"github.com/ginmachineauth/gin-machine-auth/ginmachine/internal/cron/wire"
)

// Remote calls the routes of a [Server], as one machine. Its fields are as in
// [SchedulerConfig]. For every method but Status and Runs, the machine must be
// among Config.Operators. [StatusCode] tells what the API answered.
//
// After a 503 or a network error, a change may have been made all the same.
type Remote struct {
	Client *http.Client
	URL    string
}

// StatusCode returns the HTTP status behind an error from [Remote] or [Trigger], or 0.
func StatusCode(err error) int {
	return client.StatusCode(err)
}

// Status returns the machine's jobs. Their Runs, RunTime and LastLoss are not set.
func (r Remote) Status(ctx context.Context) ([]JobStatus, error) {
	c, err := client.New(r.Client, r.URL, 0)
	if err != nil {
		return nil, err
	}
	jobs, err := c.Jobs(ctx)
	var statuses []JobStatus
	for _, j := range jobs {
		statuses = append(statuses, statusOf(j))
	}
	return statuses, err
}

// Runs returns a job's latest 100 runs, newest first.
func (r Remote) Runs(ctx context.Context, job string) ([]Record, error) {
	c, err := r.clientFor(job)
	if err != nil {
		return nil, err
	}
	runs, err := c.Runs(ctx, job)
	var records []Record
	for _, run := range runs {
		records = append(records, recordOf(run, nil))
	}
	return records, err
}

// Pause keeps a job's runs from starting. A run that has started continues.
func (r Remote) Pause(ctx context.Context, job string) error {
	_, err := r.act(ctx, job, "pause", struct{}{})
	return err
}

// Resume ends a pause. The ticks that came during it run as far as Job.CatchUp
// allows. With skip, none of them runs, and they count as missed.
func (r Remote) Resume(ctx context.Context, job string, skip bool) error {
	_, err := r.act(ctx, job, "resume", wire.Resume{Skip: skip})
	return err
}

// Cancel ends the context of a job's run within 5 s. Its tick gets no more attempts.
func (r Remote) Cancel(ctx context.Context, job string) error {
	_, err := r.act(ctx, job, "cancel", struct{}{})
	return err
}

// Rerun queues the schedule's ticks between two times, both included, and returns
// how many they are. A scheduler then runs them, also those that have succeeded
// before. To make up lost ticks, use [Remote.RerunLost].
func (r Remote) Rerun(ctx context.Context, job string, from, to time.Time) (ticks int, err error) {
	acted, err := r.act(ctx, job, "rerun", wire.Rerun{From: wire.Stamp(from), To: wire.Stamp(to)})
	return int(acted.Count()), err
}

// Withdraw drops a job's reruns, except one whose run is going, and returns how
// many they were. A tick that was owed before its rerun is owed as before.
func (r Remote) Withdraw(ctx context.Context, job string) (ticks int, err error) {
	acted, err := r.act(ctx, job, "withdraw", struct{}{})
	return int(acted.Count()), err
}

func (r Remote) act(ctx context.Context, job, verb string, body any) (wire.Acted, error) {
	c, err := r.clientFor(job)
	if err != nil {
		return wire.Acted{}, err
	}
	return c.Act(ctx, job, verb, body)
}

func (r Remote) clientFor(job string) (*client.Client, error) {
	c, err := client.New(r.Client, r.URL, 0)
	return c, errors.Join(err, checkCalledJob(job))
}

// RerunLost queues exactly the ticks that are listed as lost, whichever schedule
// they were of, and returns how many they are. It is safe to repeat.
func (r Remote) RerunLost(ctx context.Context, job string) (ticks int, err error) {
	acted, err := r.act(ctx, job, "rerun", wire.Rerun{Lost: true})
	if err == nil && len(acted.Missed) > 0 {
		err = errors.New("machinecron: some ticks stay lost, because their schedule is no longer known: trigger each with its key")
	}
	return int(acted.Count()), err
}
