package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"io"
	"log/slog"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/ginmachineauth/gin-machine-auth/exampleapp/internal/scheduler"
	"github.com/ginmachineauth/gin-machine-auth/ginmachine/machineclient"
)

func schedule(ctx context.Context) error {
	var s settings
	job, ticks := s.job(), s.schedule("")
	source, caller := newCaller(&s)
	if err := s.err(); err != nil {
		return err
	}
	// A wrong key should show now, not at a tick that may be a day away.
	if _, err := source.Token(ctx); errors.Is(err, machineclient.ErrRejected) {
		return err
	} else if err != nil {
		slog.Warn("no token yet; each tick will try again", "cause", err)
	}

	group, ctx := errgroup.WithContext(ctx)
	if address := env("HEALTH_ADDR"); address != "" {
		ln, err := listen("HEALTH_ADDR", address)
		if err != nil {
			return err
		}
		group.Go(func() error { return serveQuick(ctx, ln, probes()) })
	}
	group.Go(func() error { return scheduler.Run(ctx, ticks, job, caller.Call, time.Time{}) })
	return group.Wait()
}

func trigger(ctx context.Context, args []string) error {
	flags := flag.NewFlagSet("trigger", flag.ContinueOnError)
	key := flags.String("key", "", "")
	names, err := parseFlags(flags, args)
	if err != nil || len(names) != 1 || !jobName.MatchString(names[0]) {
		return fmt.Errorf("%w: trigger takes a job's name, and optionally -key KEY", errUsage)
	}
	var s settings
	_, caller := newCaller(&s)
	if err := s.err(); err != nil {
		return err
	}
	reply, err := caller.Call(ctx, names[0], *key)
	if err != nil {
		return err
	}
	fmt.Printf("%s\n", reply.Body)
	return nil
}

func printToken(ctx context.Context, args []string) error {
	flags := flag.NewFlagSet("token", flag.ContinueOnError)
	opaque := flags.Bool("opaque", false, "")
	if rest, err := parseFlags(flags, args); err != nil || len(rest) > 0 {
		return fmt.Errorf("%w: token takes only -opaque", errUsage)
	}
	cfg, err := clientConfig()
	if err != nil {
		return err
	}
	cfg.Opaque = *opaque
	source, err := machineclient.New(cfg)
	if err != nil {
		return err
	}
	token, err := source.Token(ctx)
	if err != nil {
		return err
	}
	fmt.Println(token)
	return nil
}

func clientConfig() (machineclient.Config, error) {
	cfg, err := machineclient.ConfigFromEnv()
	if issuer := localIssuerURL(); issuer != "" {
		cfg.MachineSecretKey, cfg.APIURL, cfg.AllowHTTP = localScheduler.SecretKey, issuer, true
	}
	return cfg, err
}

// newCaller's results are usable only if s then holds no mistake.
func newCaller(s *settings) (*machineclient.Source, *scheduler.Caller) {
	cfg, err := clientConfig()
	s.add(err)
	source, err := machineclient.New(cfg)
	s.add(err)
	return source, scheduler.NewCaller(source, s.appURL(cfg.AllowHTTP), s.jobTimeout())
}

// parseFlags returns the other arguments, before and after which flags may stand.
func parseFlags(flags *flag.FlagSet, args []string) (rest []string, err error) {
	flags.SetOutput(io.Discard)
	for {
		if err := flags.Parse(args); err != nil || flags.NArg() == 0 {
			return rest, err
		}
		rest, args = append(rest, flags.Arg(0)), flags.Args()[1:]
	}
}
