package machinecron_test

import (
	"context"
	"errors"
	"fmt"
	"log"
	"net/http/httptest"
	"time"

	"github.com/gin-gonic/gin"

	"github.com/ginmachineauth/gin-machine-auth/ginmachine"
	"github.com/ginmachineauth/gin-machine-auth/ginmachine/machineclient"
	"github.com/ginmachineauth/gin-machine-auth/ginmachine/machinecron"
	"github.com/ginmachineauth/gin-machine-auth/ginmachine/machinecron/crontest"
	"github.com/ginmachineauth/gin-machine-auth/ginmachine/machinetest"
)

func bill(_ context.Context, run machinecron.Run) (any, error) {
	return "billed " + run.LocalTick().Format(time.DateOnly), nil
}

func mountJobs(ctx context.Context, r *gin.Engine, auth *ginmachine.Authenticator, store machinecron.Store) (*machinecron.Server, error) {
	server, err := machinecron.NewServer(ctx, machinecron.Config{Store: store, Jobs: []machinecron.Job{{
		Name:        "invoices",
		Schedule:    "CRON_TZ=Europe/Berlin 30 2 * * *",
		CatchUp:     7 * 24 * time.Hour, // make up missed nights, oldest first
		RequireTick: true,               // refuse a trigger that names no night
		Run:         bill,
	}}})
	if err != nil {
		return nil, err
	}
	server.Mount(r.Group("/cron", auth.RequireMachines("mch_scheduler")))
	return server, nil
}

// A person makes up one night, and the job learns which from run.Tick.
func Example() {
	ctx, issuer, r := context.Background(), machinetest.New(), gin.New()
	auth, err := ginmachine.New(ctx, issuer.Config())
	if err != nil {
		log.Panic(err)
	}
	defer auth.Close()
	server, err := mountJobs(ctx, r, auth, nil)
	if err != nil {
		log.Panic(err)
	}
	api := httptest.NewServer(r)
	defer api.Close()

	secret := issuer.AddMachine(machinetest.Machine{ID: "mch_scheduler"}).SecretKey
	source, _ := machineclient.New(machineclient.Config{MachineSecretKey: secret, HTTPClient: issuer.Client()})
	reply, err := machinecron.Trigger(ctx, machinecron.TriggerConfig{
		Client: source.Client(), URL: api.URL + "/cron", Job: "invoices", Key: "invoices@2027-01-18T02:30:00+01:00",
	})
	fmt.Printf("%.77s… %v %v\n", reply, err, server.Shutdown(ctx))
	// Output: {"machineId":"mch_scheduler","message":"Success","result":"billed 2027-01-18"… <nil> <nil>
}

func ExampleRunScheduler() {
	run := func(ctx context.Context, cfg machineclient.Config) error {
		source, err := machineclient.New(cfg)
		if err != nil {
			return err
		}
		return machinecron.RunScheduler(ctx, machinecron.SchedulerConfig{Client: source.Client(), URL: "https://api.example.com/cron"})
	}
	cfg, err := machineclient.ConfigFromEnv()
	if err != nil {
		log.Fatal(err)
	}
	log.Print(run(context.Background(), cfg))
}

func ExampleParseSchedule() {
	schedule, _ := machinecron.ParseSchedule("0 18 * * 5L # the month's last Friday")
	fmt.Println(schedule.Next(time.Date(2027, 1, 1, 0, 0, 0, 0, time.UTC)))
	// Output: 2027-01-29 18:00:00 +0000 UTC
}

var errRejected, errThrottled = errors.New("rejected"), errors.New("throttled")

func upload(context.Context, string) error { return errRejected }

func export(ctx context.Context, run machinecron.Run) (any, error) {
	day := run.LocalTick().Format(time.DateOnly)
	machinecron.Logger(ctx).Info("exporting", "day", day)
	machinecron.Progress(ctx, "part 1 of 20")
	err := upload(ctx, day)
	switch {
	case errors.Is(err, errRejected):
		return nil, machinecron.Permanent(err)
	case errors.Is(err, errThrottled):
		return nil, machinecron.RetryAfter(2*time.Minute, err)
	default:
		return day, err
	}
}

func ExamplePermanent() {
	_, err := crontest.Run(context.Background(), machinecron.Job{Name: "export", RequireTick: true, Run: export}, time.Now())
	fmt.Println(err, errors.Is(err, errRejected))
	// Output: rejected true
}
