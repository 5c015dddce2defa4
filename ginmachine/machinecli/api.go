package machinecli

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"slices"
	"time"

	"github.com/golang-jwt/jwt/v5"

	"github.com/ginmachineauth/gin-machine-auth/ginmachine/internal/cron/client"
	"github.com/ginmachineauth/gin-machine-auth/ginmachine/internal/cron/schedule"
	"github.com/ginmachineauth/gin-machine-auth/ginmachine/internal/cron/wire"
	"github.com/ginmachineauth/gin-machine-auth/ginmachine/machinecron"
	"github.com/ginmachineauth/gin-machine-auth/ginmachine/machinetest"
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

// connect returns the API once there is a token to call it with. Under the local issuer, it calls as local.
func (v *variables) connect(ctx context.Context, local machinetest.Machine) (api, error) {
	source, allowHTTP := v.source(local, callAudience(), false)
	app := v.appURL(allowHTTP)
	timeout := v.jobTimeout()
	if v.mistakes != nil {
		return api{}, v.mistakes
	}
	token, err := source.Token(ctx)
	if err != nil {
		return api{}, err
	}
	claims := jwt.MapClaims{}
	_, _, _ = jwt.NewParser().ParseUnverified(token, claims) // the token is our own, and its subject only for a hint
	id, _ := claims.GetSubject()
	c, err := client.New(source.Client(), app+cronPath(), timeout)
	return api{c, id}, err
}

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
	switch machinecron.StatusCode(err) {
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

func zoneOf(job wire.ListedJob) *time.Location {
	parsed, err := schedule.Parse(job.Schedule)
	if err != nil { // it has none
		return time.UTC
	}
	return parsed.Zone
}
