package engine_test

import (
	"testing"
	"time"
)

func TestReadingRunsTakesOneRoundTripThoughATickIsWaiting(t *testing.T) {
	inWorld(t, func(w *world) {
		r := w.Start(job{Schedule: "@hourly"})
		id := r.Want(200, "POST /cron/job").RunID
		sleep(90 * time.Minute)
		for name, read := range map[string]func(){
			"the runs": func() { r.Want(200, "GET /cron/job/runs") },
			"one run":  func() { r.Want(200, "GET /cron/job/runs/"+id) },
			"History":  func() { r.WantOutcomes("succeeded") },
		} {
			r.Loads.Store(0)
			if read(); r.Loads.Load() != 1 {
				t.Errorf("%s took %d", name, r.Loads.Load())
			}
		}
	})
}
