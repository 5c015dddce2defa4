package machineprom

import (
	"context"
	"errors"
	"time"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/ginmachineauth/gin-machine-auth/ginmachine/internal/bridge"
	"github.com/ginmachineauth/gin-machine-auth/ginmachine/machinecron"
)

// storeTimeout bounds a scrape's calls to the store, within Prometheus's usual 10 s.
const storeTimeout = 6 * time.Second

// The label is cron_job because Prometheus keeps job for itself.
func jobDesc(name, help string, labels ...string) *prometheus.Desc {
	return prometheus.NewDesc("machinecron_"+name, help, append([]string{"cron_job"}, labels...), nil)
}

var (
	storeUp     = prometheus.NewDesc("machinecron_store_up", "Whether the store can be read and written. If not, the jobs' metrics are absent.", nil, nil)
	runs        = jobDesc("runs_total", "Finished runs on all replicas.", "outcome")
	duration    = jobDesc("run_duration_seconds", "How long the finished runs on all replicas took.")
	lastSuccess = jobDesc("last_success_timestamp_seconds", "When the latest successful run ended, or 0.")
	lastLoss    = jobDesc("last_loss_timestamp_seconds", "When a tick was last found to be missed or out of attempts, or 0.")
	pausedSince = jobDesc("paused_since_timestamp_seconds", "When an operator paused the job, or 0 if it is not paused.")
	failing     = jobDesc("failing", "Whether a tick or the latest finished run has failed.")
	late        = jobDesc("lateness_seconds", "The longest that an owed tick has been waiting to start, or how far a clock was ahead.")
	missed      = jobDesc("missed_ticks_total", "Ticks that were overtaken, too late to start, skipped, or dropped with their schedule.")
	failed      = jobDesc("failed_ticks_total", "Ticks that used up their attempts, failed permanently or were cancelled.")
)

func describeJobs(descs chan<- *prometheus.Desc) {
	for _, desc := range []*prometheus.Desc{storeUp, runs, duration, lastSuccess, lastLoss, pausedSince, failing, late, missed, failed} {
		descs <- desc
	}
}

// collectJobs takes everything from the store, so that it reads the same on
// every replica and after a restart.
func collectJobs(server *machinecron.Server, metrics chan<- prometheus.Metric) {
	ctx, cancel := context.WithTimeout(context.Background(), storeTimeout)
	defer cancel()
	jobs, err := usableStatus(ctx, server) // the server logs the cause
	metrics <- prometheus.MustNewConstMetric(storeUp, prometheus.GaugeValue, truth(err == nil))
	for _, j := range jobs {
		metrics <- prometheus.MustNewConstMetric(failing, prometheus.GaugeValue, truth(j.State == machinecron.StateFailing), j.Name)
		if j.Runs == nil { // its state cannot be read, and zeros would look like a reset
			continue
		}
		var finished int64
		for outcome, n := range j.Runs {
			metrics <- prometheus.MustNewConstMetric(runs, prometheus.CounterValue, float64(n), j.Name, outcome)
			if outcome != machinecron.OutcomeAbandoned { // nobody knows how long an abandoned run took
				finished += n
			}
		}
		metrics <- prometheus.MustNewConstSummary(duration, uint64(finished), j.RunTime.Seconds(), nil, j.Name)
		metrics <- prometheus.MustNewConstMetric(lastSuccess, prometheus.GaugeValue, timestamp(j.LastSuccess), j.Name)
		metrics <- prometheus.MustNewConstMetric(lastLoss, prometheus.GaugeValue, timestamp(j.LastLoss), j.Name)
		metrics <- prometheus.MustNewConstMetric(pausedSince, prometheus.GaugeValue, timestamp(j.PausedAt), j.Name)
		metrics <- prometheus.MustNewConstMetric(late, prometheus.GaugeValue, j.Late.Seconds(), j.Name)
		metrics <- prometheus.MustNewConstMetric(missed, prometheus.CounterValue, float64(j.MissedTicks), j.Name)
		metrics <- prometheus.MustNewConstMetric(failed, prometheus.CounterValue, float64(j.FailedTicks), j.Name)
	}
}

// usableStatus also fails for a store that is full or read-only, since no job can
// start there. The write that Ready tries leaves the store as it was.
func usableStatus(ctx context.Context, server *machinecron.Server) ([]machinecron.JobStatus, error) {
	if err := server.Ready(ctx); err != nil && !errors.Is(err, bridge.ErrShutdown) {
		return nil, err
	}
	return server.Status(ctx)
}

func timestamp(t time.Time) float64 { return float64(max(t.UnixMilli(), 0)) / 1000 }

func truth(b bool) float64 {
	if b {
		return 1
	}
	return 0
}
