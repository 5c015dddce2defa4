package machinecron

import "time"

// Leisurely has a scheduler ask rarely, so that months can be simulated.
func Leisurely(cfg SchedulerConfig) SchedulerConfig {
	cfg.pace = pace{list: time.Hour, firstRetry: time.Second, lastRetry: 10 * time.Minute}
	return cfg
}
