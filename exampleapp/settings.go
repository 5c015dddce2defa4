package main

import (
	"cmp"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/url"
	"os"
	"strconv"
	"strings"
	"time"
	"unicode"

	"github.com/ginmachineauth/gin-machine-auth/ginmachine/machinecron"
)

// settings reads the app's variables, and collects every mistake in them so
// that one start-up reports them all. Messages leave out what could be a secret.
type settings struct {
	file map[string]string // .env
	err  error
}

func (s *settings) add(err error) { s.err = errors.Join(s.err, err) }

func (s *settings) check(ok bool, format string, a ...any) {
	if !ok {
		s.add(fmt.Errorf(format, a...))
	}
}

// loadSettings adds .env to the environment, which wins, and sets up the log.
func loadSettings() (*settings, error) {
	file, err := readDotenv()
	s := &settings{file, err}
	for name, value := range file {
		if _, set := os.LookupEnv(name); !set {
			s.add(os.Setenv(name, value))
		}
	}
	format := strings.ToLower(cmp.Or(env("LOG_FORMAT"), "text"))
	if s.check(format == "text" || format == "json", "LOG_FORMAT must be text or json"); format == "json" {
		slog.SetDefault(slog.New(slog.NewJSONHandler(os.Stderr, nil)))
	}
	return s, s.err
}

func isFiller(r rune) bool { return unicode.In(r, unicode.White_Space, unicode.Quotation_Mark) }

// env returns a variable without stray spaces and quotes.
func env(name string) string { return strings.TrimFunc(os.Getenv(name), isFiller) }

// fromFile reports whether a variable has the value that .env gives it.
func (s *settings) fromFile(name string) bool {
	value, listed := s.file[name]
	return listed && strings.TrimFunc(value, isFiller) == env(name)
}

func isLoopback(host string) bool {
	return strings.EqualFold(host, "localhost") || net.ParseIP(host).IsLoopback()
}

// address returns where to listen, with anyHost where none is given.
func (s *settings) address(anyHost string) string {
	name, address := "ADDR", env("ADDR")
	if address == "" && env("PORT") != "" {
		name, address = "PORT", ":"+env("PORT")
	}
	host, port, _ := net.SplitHostPort(cmp.Or(address, "127.0.0.1:3000"))
	_, err := strconv.ParseUint(port, 10, 16)
	s.check(err == nil, "%s is not valid: write ADDR=127.0.0.1:3000 or PORT=3000", name)
	return net.JoinHostPort(cmp.Or(host, anyHost), port)
}

// machines returns the machines that may trigger jobs, or nil for any. Set but
// empty is a mistake: a template that failed to expand must not open the door.
// A list in .env is meant for Clerk, so under the local issuer it gets that scheduler too.
func (s *settings) machines(withLocal bool) []string {
	text, set := os.LookupEnv("CRON_MACHINES")
	if !set {
		return nil
	}
	if withLocal {
		text += "," + localScheduler.ID
	}
	ids := strings.FieldsFunc(text, func(r rune) bool { return strings.ContainsRune(",;[]", r) || isFiller(r) })
	s.check(len(ids) > 0, "CRON_MACHINES is set but lists no machine: give IDs (mch_…), or unset it to admit any machine")
	for i, id := range ids {
		s.check(strings.HasPrefix(id, "mch_") && id != "mch_", "CRON_MACHINES: entry %d is not a machine ID (mch_…)", i+1)
	}
	return ids
}

func (s *settings) duration(name string, fallback time.Duration) time.Duration {
	d, err := time.ParseDuration(cmp.Or(env(name), fallback.String()))
	s.check(err == nil && d > 0, "%s must be a positive duration with a unit, such as 30s or 5m", name)
	return max(d, 0)
}

// ownSchedule returns CRON_JOB and CRON_SCHEDULE, or nothing if the latter is unset.
func (s *settings) ownSchedule() (job, text string) {
	if text = env("CRON_SCHEDULE"); text == "" {
		return "", ""
	}
	if zone := env("CRON_TZ"); zone != "" && !strings.Contains(strings.Split(text, "#")[0], "=") {
		text = "CRON_TZ=" + zone + " " + text
	}
	_, err := machinecron.ParseSchedule(text)
	s.check(err == nil, "CRON_SCHEDULE (with CRON_TZ, if set): %w", err)
	return cmp.Or(env("CRON_JOB"), "report"), text
}

func (s *settings) appURL(allowHTTP bool) string {
	u, err := url.Parse(env("APP_URL"))
	valid := err == nil && u.Hostname() != "" && (u.Scheme == "http" || u.Scheme == "https") && !strings.ContainsAny(env("APP_URL"), "@?#")
	s.check(valid, "APP_URL must be the API's base URL, such as https://api.example.com, with no password or query")
	s.check(!valid || u.Scheme == "https" || allowHTTP || isLoopback(u.Hostname()),
		"APP_URL would send the token over plain HTTP: use https, or set GINMACHINE_ALLOW_HTTP=true on a network that you trust")
	return strings.TrimRight(env("APP_URL"), "/")
}
