package operator

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"time"

	"github.com/urfave/cli/v3"

	"github.com/ginmachineauth/gin-machine-auth/ginmachine/internal/cron/client"
	"github.com/ginmachineauth/gin-machine-auth/ginmachine/internal/cron/wait"
	"github.com/ginmachineauth/gin-machine-auth/ginmachine/internal/cron/wire"
	"github.com/ginmachineauth/gin-machine-auth/ginmachine/machinecli/internal/command"
	"github.com/ginmachineauth/gin-machine-auth/ginmachine/machineclient"
)

// A crontab or a CronJob calls trigger -due once for each tick, and its network may
// not be up yet. Asking for the due tick is safe to repeat, so the command keeps trying.
const (
	retryDueFor   = 30 * time.Second
	retryDueEvery = time.Second
)

func (o commands) trigger(ctx context.Context, c *cli.Command) error {
	job, err := jobArgument(c)
	if err != nil {
		return err
	}
	order := client.Order{Job: job, Key: c.String("key"), Due: c.Bool("due")}
	if order.Due && order.Key != "" {
		return command.UsageError("trigger takes -key KEY or -due, not both")
	}
	conn, err := o.connect(AsScheduler)
	if err != nil {
		return err
	}

	giveUp := time.Now().Add(retryDueFor)
	for try := 1; ; try++ {
		unreachable, err := o.triggerOnce(ctx, conn, order)
		if !order.Due || !unreachable || !time.Now().Before(giveUp) {
			return err
		}
		if try == 1 {
			conn.Log.Warn("the API cannot be reached yet; retrying", "for", retryDueFor.String(), "cause", err.Error())
		}
		if !wait.Sleep(ctx, retryDueEvery) {
			return err
		}
	}
}

// triggerOnce reports unreachable if nothing was sent, for a cause that may pass by itself.
func (o commands) triggerOnce(ctx context.Context, conn Connection, order client.Order) (unreachable bool, _ error) {
	a, err := signIn(ctx, conn)
	if err != nil {
		return !errors.Is(err, machineclient.ErrRejected), err
	}
	result, err := a.Trigger(ctx, order)
	if result.Warning != "" {
		conn.Log.Warn(command.Printable(result.Warning))
	}
	namesTick := order.Due || !wire.TickOf(order.Job, order.Key).IsZero()
	switch {
	case client.StatusCode(err) == http.StatusBadRequest && !namesTick:
		// The job may require a tick. The API's advice is about headers and routes, so add the flags.
		return false, fmt.Errorf("%w\nWith this command, name a tick with -key %s@TIME, or ask for the due one with -due", err, order.Job)
	case err != nil:
		return client.CouldNotConnect(err), a.withNextStep(err, listAsCaller)
	case result.Reply == nil:
		conn.Log.Info("nothing is due", "job", order.Job)
		return false, nil
	case result.Replayed:
		conn.Log.Warn("nothing ran: the key has succeeded before, and this is a replay of that run. To run a tick again, use rerun", "job", order.Job)
	}
	o.out.RawJSON(result.Reply)
	return false, nil
}
