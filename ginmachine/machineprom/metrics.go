// Package machineprom gives Prometheus the verdicts of a ginmachine guard, the
// age of its keys, and the state of a machinecron server's jobs.
//
// No label takes its value from a caller. The file alerts.yml, beside this one,
// has alert rules for these metrics.
package machineprom

import (
	"errors"
	"time"

	"github.com/gin-gonic/gin"
	"github.com/prometheus/client_golang/prometheus"

	"github.com/ginmachineauth/gin-machine-auth/ginmachine"
	"github.com/ginmachineauth/gin-machine-auth/ginmachine/machinecron"
)

var codes = []ginmachine.Code{
	ginmachine.ErrMissingToken, ginmachine.ErrMalformedToken, ginmachine.ErrUnknownKey, ginmachine.ErrInvalidSignature,
	ginmachine.ErrExpired, ginmachine.ErrNotYetValid, ginmachine.ErrNotMachineToken, ginmachine.ErrWrongIssuer,
	ginmachine.ErrWrongAudience, ginmachine.ErrUnknownToken, ginmachine.ErrRevoked, ginmachine.ErrForbidden, ginmachine.ErrUnavailable,
}

var keysAge = prometheus.NewDesc("ginmachine_keys_age_seconds", "Time since the keys were last fetched. Absent where none have been.", nil, nil)

// Metrics is a [prometheus.Collector]. Register it, and put [Metrics.Count] on the router.
type Metrics struct {
	auth     *ginmachine.Authenticator
	cron     *machinecron.Server
	requests *prometheus.CounterVec
	callers  *prometheus.CounterVec
	admitted prometheus.Counter
	kinds    map[ginmachine.Kind]prometheus.Counter
	refused  map[ginmachine.Code]prometheus.Counter
}

// New returns the metrics of auth and cron. Either may be nil.
func New(auth *ginmachine.Authenticator, cron *machinecron.Server) *Metrics {
	m := &Metrics{auth: auth, cron: cron, refused: map[ginmachine.Code]prometheus.Counter{}}
	m.requests = prometheus.NewCounterVec(prometheus.CounterOpts{
		Name: "ginmachine_requests_total", Help: "Requests that met a guard, by their final verdict: ok, or the refusal's code.",
	}, []string{"code"})
	m.callers = prometheus.NewCounterVec(prometheus.CounterOpts{
		Name: "ginmachine_admitted_total", Help: "Requests that were admitted, by the kind of their token.",
	}, []string{"kind"})
	m.kinds = map[ginmachine.Kind]prometheus.Counter{}
	for _, kind := range []ginmachine.Kind{ginmachine.KindMachine, ginmachine.KindAPIKey, ginmachine.KindOAuth, ginmachine.KindUser} {
		m.kinds[kind] = m.callers.WithLabelValues(string(kind))
	}
	m.admitted = m.requests.WithLabelValues("ok")
	for _, code := range codes { // all from the start, so that the first refusal shows as a rise
		m.refused[code] = m.requests.WithLabelValues(string(code))
	}
	return m
}

// counted marks a request, which engine.HandleContext may take through Count twice.
type counted struct{ by *Metrics }

// Count is middleware for the router that has the guards, in front of them. It
// counts a request once, however many guards it meets, and not at all if no
// caller was admitted or refused.
func (m *Metrics) Count(c *gin.Context) {
	c.Next()
	refused := m.refusal(c)
	caller, known := ginmachine.CallerFrom(c)
	if refused == nil && !known {
		return
	}
	if _, again := c.Get(counted{m}); again {
		return
	}
	c.Set(counted{m}, true)
	if refused != nil {
		refused.Inc()
		return
	}
	m.admitted.Inc()
	m.kinds[caller.Kind()].Inc()
}

// refusal returns the counter of a request's refusal, or nil.
func (m *Metrics) refusal(c *gin.Context) prometheus.Counter {
	for _, entry := range c.Errors {
		if code, ok := errors.AsType[ginmachine.Code](entry.Err); ok && m.refused[code] != nil {
			return m.refused[code]
		}
	}
	return nil
}

// Describe implements [prometheus.Collector].
func (m *Metrics) Describe(descs chan<- *prometheus.Desc) {
	m.requests.Describe(descs)
	m.callers.Describe(descs)
	descs <- keysAge
	if m.cron != nil {
		describeJobs(descs)
	}
}

// Collect implements [prometheus.Collector]. It waits at most 6 s for the store.
func (m *Metrics) Collect(metrics chan<- prometheus.Metric) {
	m.requests.Collect(metrics)
	m.callers.Collect(metrics)
	if m.auth != nil && !m.auth.KeysFetchedAt().IsZero() {
		metrics <- prometheus.MustNewConstMetric(keysAge, prometheus.GaugeValue, time.Since(m.auth.KeysFetchedAt()).Seconds())
	}
	if m.cron != nil {
		collectJobs(m.cron, metrics)
	}
}
