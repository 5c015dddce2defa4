package machinecron

import (
	"time"

	"github.com/ginmachineauth/gin-machine-auth/ginmachine/internal/cron/caller"
)

// Leisurely has a scheduler ask rarely, so that months can be simulated.
func Leisurely(cfg SchedulerConfig) SchedulerConfig {
	cfg.pace = caller.Pace{List: time.Hour, FirstRetry: time.Second, LastRetry: 10 * time.Minute}
	return cfg
}
