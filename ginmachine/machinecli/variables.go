package machinecli

import (
	"cmp"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"net/url"
	"strconv"
	"strings"
	"time"

	"github.com/ginmachineauth/gin-machine-auth/ginmachine"
	"github.com/ginmachineauth/gin-machine-auth/ginmachine/internal/bridge"
	"github.com/ginmachineauth/gin-machine-auth/ginmachine/internal/clerk"
	"github.com/ginmachineauth/gin-machine-auth/ginmachine/internal/cron/wire"
	"github.com/ginmachineauth/gin-machine-auth/ginmachine/internal/setting"
	"github.com/ginmachineauth/gin-machine-auth/ginmachine/machineclient"
	"github.com/ginmachineauth/gin-machine-auth/ginmachine/machinecron"
)

// variables reads the commands' settings. It collects every mistake, so that one
// start-up reports them all: check Err before using any value. No message quotes a
// value, since it could be a secret.
type variables struct {
	setting.Env
	dotenv map[string]string // what .env assigns
}

func newVariables(from setting.Environment) *variables {
	return &variables{Env: setting.Env{From: from}, dotenv: map[string]string{}}
}

// add records err as a mistake, unless it is nil.
func (v *variables) add(err error) {
	if err != nil {
		v.Mistakes = append(v.Mistakes, err)
	}
}

func (v *variables) mistake(text string) { v.add(errors.New(text)) }

// isSet is true for an empty variable too.
func (v *variables) isSet(name string) bool {
	_, isSet := v.From.Lookup(name)
	return isSet
}

// fromDotenv reports whether a variable has the value that .env gives it.
func (v *variables) fromDotenv(name string) bool {
	value, listed := v.dotenv[name]
	return listed && setting.Clean(value) == v.Text(name)
}

// guardConfig is ginmachine.ConfigFromEnv.
func (v *variables) guardConfig() ginmachine.Config {
	return bridge.GuardConfig(&v.Env).(ginmachine.Config)
}

// clientConfig is machineclient.ConfigFromEnv.
func (v *variables) clientConfig() machineclient.Config {
	return bridge.ClientConfig(&v.Env).(machineclient.Config)
}

// clerkVariables returns the names of the CLERK_ variables that have a value.
func (v *variables) clerkVariables() (names []string) {
	for _, name := range v.From.Names() {
		if strings.HasPrefix(name, "CLERK_") && v.Text(name) != "" {
			names = append(names, name)
		}
	}
	return names
}

// localIssuerURL returns LOCAL_ISSUER_URL, or "" if any Clerk variable is set. So
// a process that knows of a real instance never trusts the local issuer too.
func (v *variables) localIssuerURL() string {
	if len(v.clerkVariables()) > 0 {
		return ""
	}
	return strings.TrimRight(v.Text("LOCAL_ISSUER_URL"), "/")
}

// callAudience returns the audience to mint tokens for. By default it is the one that the API requires.
func (v *variables) callAudience() string {
	return cmp.Or(v.Text("GINMACHINE_CALL_AUDIENCE"), v.Text("GINMACHINE_AUDIENCE"))
}

func (v *variables) machineIDs(name string) []string {
	ids := v.List(name)
	for i, id := range ids {
		if !clerk.IsMachineID(id) {
			v.add(fmt.Errorf("%s: entry %d is not a machine ID (mch_…), or has an invisible character in it", name, i+1))
		}
	}
	return ids
}

// trustedProxies returns nil if they are not set, and an empty list for "none".
func (v *variables) trustedProxies() []string {
	switch strings.ToLower(v.Text("TRUSTED_PROXIES")) {
	case "":
		return nil
	case "none":
		return []string{}
	}
	proxies := v.List("TRUSTED_PROXIES")
	for i, proxy := range proxies {
		if _, err := netip.ParsePrefix(proxy); err != nil && net.ParseIP(proxy) == nil {
			v.add(fmt.Errorf("TRUSTED_PROXIES: entry %d is neither an IP address nor a range such as 10.0.0.0/8", i+1))
		}
	}
	return append([]string{}, proxies...)
}

// address returns where to listen, from ADDR or PORT. It uses defaultHost if they name no host.
func (v *variables) address(defaultHost string) string {
	name := "ADDR"
	address := cmp.Or(v.Text("ADDR"), "127.0.0.1:3000")
	if v.Text("ADDR") == "" && v.Text("PORT") != "" {
		name = "PORT"
		address = ":" + v.Text("PORT")
	}
	host, port, _ := net.SplitHostPort(address)
	if _, err := strconv.ParseUint(port, 10, 16); err != nil {
		v.mistake(name + " is not valid: write ADDR=127.0.0.1:3000 or PORT=3000")
	}
	return net.JoinHostPort(cmp.Or(host, defaultHost), port)
}

func (v *variables) jobTimeout() time.Duration {
	return v.PositiveDuration("JOB_TIMEOUT", wire.DefaultTimeout)
}

// ownSchedule returns CRON_JOB and CRON_SCHEDULE, or two empty strings if CRON_SCHEDULE is unset.
func (v *variables) ownSchedule() (job, schedule string) {
	schedule = v.Text("CRON_SCHEDULE")
	if schedule == "" {
		return "", ""
	}
	withoutComment, _, _ := strings.Cut(schedule, "#")
	namesZone := strings.Contains(withoutComment, "=")
	if zone := v.Text("CRON_TZ"); zone != "" && !namesZone {
		schedule = "CRON_TZ=" + zone + " " + schedule
	}
	if _, err := machinecron.ParseSchedule(schedule); err != nil {
		v.add(fmt.Errorf("CRON_SCHEDULE (for CRON_JOB, and with CRON_TZ if set): %w", err))
	}
	return cmp.Or(v.Text("CRON_JOB"), "report"), schedule
}

func (v *variables) appURL(allowHTTP bool) string {
	text := v.Text("APP_URL")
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

const defaultCronPath = "/cron"

// cronPath returns where the API has mounted its jobs: a path with no final slash, or "" for the root.
func (v *variables) cronPath() string {
	path := cmp.Or(v.Text("CRON_PATH"), defaultCronPath)
	return strings.TrimRight("/"+strings.Trim(path, "/"), "/")
}
