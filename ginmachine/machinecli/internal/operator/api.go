package operator

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"slices"

	"github.com/golang-jwt/jwt/v5"
	"github.com/urfave/cli/v3"

	"github.com/ginmachineauth/gin-machine-auth/ginmachine/internal/cron/client"
	"github.com/ginmachineauth/gin-machine-auth/ginmachine/internal/cron/wire"
)

// Where to list a machine that gets a 403.
const (
	listAsCaller   = "CRON_MACHINES, and to the job's Machines if it has any"
	listAsOperator = "CRON_OPERATORS"
)

// api is the service at APP_URL, as one machine sees it.
type api struct {
	*client.Client
	machineID string
}

// signIn gets a token before the first call, so that a wrong key or an outage at
// Clerk is not blamed on the API.
func signIn(ctx context.Context, conn Connection) (api, error) {
	token, err := conn.Token(ctx)
	if err != nil {
		return api{}, err
	}
	// The token is our own, and its subject is used only in error messages.
	claims := jwt.MapClaims{}
	_, _, _ = jwt.NewParser().ParseUnverified(token, claims)
	id, _ := claims.GetSubject()
	return api{conn.Client, id}, nil
}

// open returns the API as an operator.
func (o commands) open(ctx context.Context) (api, error) {
	conn, err := o.connect(AsOperator)
	if err != nil {
		return api{}, err
	}
	return signIn(ctx, conn)
}

// openForJob is open for a command whose one argument is a job.
func (o commands) openForJob(ctx context.Context, c *cli.Command) (job string, a api, err error) {
	job, err = jobArgument(c)
	if err != nil {
		return "", a, err
	}
	a, err = o.open(ctx)
	return job, a, err
}

// job returns one entry of the job list.
func (a api) job(ctx context.Context, name string) (wire.ListedJob, error) {
	jobs, err := a.Jobs(ctx)
	if err != nil {
		return wire.ListedJob{}, err
	}
	i := slices.IndexFunc(jobs, func(job wire.ListedJob) bool { return job.Name == name })
	if i < 0 {
		return wire.ListedJob{}, fmt.Errorf("the API has no such job for the machine %s: the command status lists the jobs, and an operator (CRON_OPERATORS) sees them all", a.machineID)
	}
	return jobs[i], nil
}

// withNextStep adds what to do about an error from the API. It returns nil for nil.
func (a api) withNextStep(err error, ifForbidden string) error {
	var step string
	switch client.StatusCode(err) {
	case http.StatusUnauthorized:
		step = "Check that CLERK_MACHINE_SECRET_KEY is from the API's Clerk instance, and GINMACHINE_CALL_AUDIENCE its audience"
	case http.StatusForbidden:
		step = "This machine is " + a.machineID + ": add that ID to the API's " + ifForbidden
	case http.StatusNotFound:
		step = "The command status lists the jobs. If that fails too, check APP_URL and CRON_PATH"
	case http.StatusConflict:
		step = "The command status shows what the job is doing"
	case http.StatusServiceUnavailable:
		step = "The API's log names the cause. Try again once that is mended"
	}
	if _, unanswered := errors.AsType[*url.Error](err); unanswered {
		step = "Check APP_URL, and that the API is running"
	}
	if step == "" {
		return err
	}
	return fmt.Errorf("%w\n%s", err, step)
}
