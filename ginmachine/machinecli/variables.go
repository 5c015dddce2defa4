package machinecli

import (
	"cmp"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/netip"
	"net/url"
	"os"
	"strconv"
	"strings"
	"time"
	"unicode"

	"github.com/ginmachineauth/gin-machine-auth/ginmachine/internal/cron/wire"
	"github.com/ginmachineauth/gin-machine-auth/ginmachine/internal/setting"
	"github.com/ginmachineauth/gin-machine-auth/ginmachine/machinecron"
	"github.com/ginmachineauth/gin-machine-auth/internal/dotenv"
)

// variables reads the environment, and collects every mistake in it so that one
// start-up reports them all. Messages leave out what could be a secret.
type variables struct {
	file     map[string]string // .env
	mistakes error
}

func (v *variables) add(err error) { v.mistakes = errors.Join(v.mistakes, err) }

func (v *variables) mistake(text string) { v.add(errors.New(text)) }

// loadVariables adds .env to the environment, which wins, and sets up the log.
func loadVariables() (*variables, error) {
	v := &variables{file: map[string]string{}}
	assignments, err := readDotenv()
	v.add(err)
	for _, a := range assignments {
		v.file[a.Name] = a.Value
	}
	for name, value := range v.file {
		if _, set := os.LookupEnv(name); !set {
			v.add(os.Setenv(name, value))
		}
	}

	switch strings.ToLower(env("LOG_FORMAT")) {
	case "", "text":
	case "json":
		slog.SetDefault(slog.New(slog.NewJSONHandler(os.Stderr, nil)))
	default:
		v.mistake("LOG_FORMAT must be text or json")
	}
	for _, a := range assignments {
		if a.Unexpanded {
			slog.Warn(fmt.Sprintf(".env: line %d has a ${…}, which only compose expands: write the value itself, or put it in single quotes", a.Line), "variable", a.Name)
		}
	}
	return v, v.mistakes
}

func readDotenv() ([]dotenv.Variable, error) {
	if info, err := os.Stat(".env"); err != nil || info.IsDir() {
		return nil, nil //nolint:nilerr // the file is optional
	}
	data, err := os.ReadFile(".env")
	if err != nil {
		return nil, err
	}
	assignments, err := dotenv.Parse(data)
	if err != nil {
		return nil, fmt.Errorf(".env: %w", err)
	}
	return assignments, nil
}

func isFiller(r rune) bool { return unicode.In(r, unicode.White_Space, unicode.Quotation_Mark) }

// env returns a variable without stray spaces and quotes.
func env(name string) string { return strings.TrimFunc(os.Getenv(name), isFiller) }

// fromFile reports whether a variable has the value that .env gives it.
func (v *variables) fromFile(name string) bool {
	value, listed := v.file[name]
	return listed && strings.TrimFunc(value, isFiller) == env(name)
}

func list(name string) []string {
	return strings.FieldsFunc(env(name), func(r rune) bool { return strings.ContainsRune(",;[]", r) || isFiller(r) })
}

func (v *variables) machineIDs(name string) []string {
	ids := list(name)
	for i, id := range ids {
		if !strings.HasPrefix(id, "mch_") || id == "mch_" {
			v.add(fmt.Errorf("%s: entry %d is not a machine ID (mch_…)", name, i+1))
		}
	}
	return ids
}

// trustedProxies returns nil if they are not set, and an empty list for "none".
func (v *variables) trustedProxies() []string {
	if env("TRUSTED_PROXIES") == "" {
		return nil
	}
	if strings.EqualFold(env("TRUSTED_PROXIES"), "none") {
		return []string{}
	}
	proxies := list("TRUSTED_PROXIES")
	for i, proxy := range proxies {
		if _, err := netip.ParsePrefix(proxy); err != nil && net.ParseIP(proxy) == nil {
			v.add(fmt.Errorf("TRUSTED_PROXIES: entry %d is neither an IP address nor a range such as 10.0.0.0/8", i+1))
		}
	}
	return append([]string{}, proxies...)
}

// address returns where to listen, with anyHost where none is given.
func (v *variables) address(anyHost string) string {
	name := "ADDR"
	address := cmp.Or(env("ADDR"), "127.0.0.1:3000")
	if env("ADDR") == "" && env("PORT") != "" {
		name = "PORT"
		address = ":" + env("PORT")
	}
	host, port, _ := net.SplitHostPort(address)
	if _, err := strconv.ParseUint(port, 10, 16); err != nil {
		v.mistake(name + " is not valid: write ADDR=127.0.0.1:3000 or PORT=3000")
	}
	return net.JoinHostPort(cmp.Or(host, anyHost), port)
}

func (v *variables) duration(name string, fallback time.Duration) time.Duration {
	d, err := time.ParseDuration(cmp.Or(env(name), fallback.String()))
	if err != nil || d <= 0 {
		v.mistake(name + " must be a positive duration with a unit, such as 30s or 5m")
		return fallback
	}
	return d
}

func (v *variables) jobTimeout() time.Duration { return v.duration("JOB_TIMEOUT", wire.DefaultTimeout) }

// ownSchedule returns CRON_JOB and CRON_SCHEDULE, or nothing if the latter is unset.
func (v *variables) ownSchedule() (job, schedule string) {
	schedule = env("CRON_SCHEDULE")
	if schedule == "" {
		return "", ""
	}
	withoutComment, _, _ := strings.Cut(schedule, "#")
	namesZone := strings.Contains(withoutComment, "=")
	if zone := env("CRON_TZ"); zone != "" && !namesZone {
		schedule = "CRON_TZ=" + zone + " " + schedule
	}
	if _, err := machinecron.ParseSchedule(schedule); err != nil {
		v.add(fmt.Errorf("CRON_SCHEDULE (for CRON_JOB, and with CRON_TZ if set): %w", err))
	}
	return cmp.Or(env("CRON_JOB"), "report"), schedule
}

func (v *variables) appURL(allowHTTP bool) string {
	text := env("APP_URL")
	u, err := url.Parse(text)
	switch {
	case err != nil, u.Hostname() == "", u.Scheme != "http" && u.Scheme != "https":
		v.mistake("APP_URL must be the API's base URL, such as https://api.example.com")
	case strings.ContainsAny(text, "@?#"):
		v.mistake("APP_URL must have no password or query")
	case setting.CheckTransport(u, allowHTTP) != nil:
		v.mistake("APP_URL would send the token over plain HTTP: use https, or set GINMACHINE_ALLOW_HTTP=true on a network that you trust")
	}
	return strings.TrimRight(text, "/")
}

// cronPath is where the API has mounted its jobs, with a slash in front and none behind.
func cronPath() string {
	return strings.TrimRight("/"+strings.Trim(cmp.Or(env("CRON_PATH"), "cron"), "/"), "/")
}
