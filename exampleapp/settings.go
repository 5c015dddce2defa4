package main

import (
	"cmp"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"net/url"
	"os"
	"regexp"
	"strconv"
	"strings"
	"time"
	"unicode"

	"github.com/ginmachineauth/gin-machine-auth/exampleapp/internal/scheduler"
)

var (
	jobName   = regexp.MustCompile(`^\w[\w.-]{0,63}$`)
	machineID = regexp.MustCompile(`^mch_\S+$`)
)

// settings reads the app's variables, and collects every mistake in them so
// that one start-up reports them all. Messages leave out any value that could
// be a secret.
type settings struct{ mistakes []error }

func (s *settings) add(err error)                { s.mistakes = append(s.mistakes, err) }
func (s *settings) addf(format string, a ...any) { s.add(fmt.Errorf(format, a...)) }
func (s *settings) err() error                   { return errors.Join(s.mistakes...) }

func isFiller(r rune) bool { return unicode.In(r, unicode.White_Space, unicode.Quotation_Mark) }

// env returns a variable without stray spaces and quotes.
func env(name string) string { return strings.TrimFunc(os.Getenv(name), isFiller) }

func isLoopback(host string) bool {
	ip, err := netip.ParseAddr(host)
	return strings.EqualFold(host, "localhost") || (err == nil && ip.IsLoopback())
}

// address returns where to listen. An empty host means every interface.
func (s *settings) address() (host, port string) {
	name, address := "ADDR", env("ADDR")
	if address == "" && env("PORT") != "" {
		name, address = "PORT", ":"+env("PORT")
	}
	host, port, err := net.SplitHostPort(cmp.Or(address, "127.0.0.1:3000"))
	if _, portErr := strconv.ParseUint(port, 10, 16); err != nil || portErr != nil {
		s.addf("%s is not valid: write ADDR=127.0.0.1:3000 or PORT=3000", name)
	}
	return host, port
}

// machines returns the machines that may trigger jobs, or nil for any. Set but
// empty is a mistake: a template that failed to expand must not open the door.
func (s *settings) machines() []string {
	text, set := os.LookupEnv("CRON_MACHINES")
	if !set {
		return nil
	}
	ids := strings.FieldsFunc(text, func(r rune) bool { return strings.ContainsRune(",;[]", r) || isFiller(r) })
	if len(ids) == 0 {
		s.addf("CRON_MACHINES is set but lists no machine: give IDs (mch_…), or unset it to admit any machine")
	}
	for i, id := range ids {
		if !machineID.MatchString(id) {
			s.addf("CRON_MACHINES: entry %d is not a machine ID (mch_…)", i+1)
		}
	}
	return ids
}

func (s *settings) duration(name string, fallback time.Duration) time.Duration {
	d, err := time.ParseDuration(cmp.Or(env(name), fallback.String()))
	if err != nil || d <= 0 {
		s.addf("%s must be a positive duration with a unit, such as 30s or 5m", name)
	}
	return d
}

func (s *settings) jobTimeout() time.Duration { return s.duration("JOB_TIMEOUT", 5*time.Minute) }

func (s *settings) job() string {
	job := cmp.Or(env("CRON_JOB"), "report")
	if !jobName.MatchString(job) {
		s.addf("CRON_JOB must be a job's name: letters, digits, '_', '-' and '.'")
	}
	return job
}

func (s *settings) schedule(fallback string) scheduler.Schedule {
	schedule, err := scheduler.Parse(cmp.Or(env("CRON_SCHEDULE"), fallback))
	if err != nil {
		s.addf("CRON_SCHEDULE: %w", err)
	}
	return schedule
}

func (s *settings) appURL(allowHTTP bool) string {
	text := env("APP_URL")
	switch u, err := url.Parse(text); {
	case err != nil || u.Hostname() == "" || (u.Scheme != "http" && u.Scheme != "https") || strings.ContainsAny(text, "@?#"):
		s.addf("APP_URL must be the API's base URL, such as https://api.example.com, with no password or query")
	case u.Scheme == "http" && !allowHTTP && !isLoopback(u.Hostname()):
		s.addf("APP_URL would send the token over plain HTTP: use https, or set GINMACHINE_ALLOW_HTTP=true on a network that you trust")
	}
	return strings.TrimRight(text, "/")
}
