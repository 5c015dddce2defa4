package machinecron

import (
	"time"

	"github.com/ginmachineauth/gin-machine-auth/ginmachine/internal/cron/client"
)

// Leisurely has a scheduler ask rarely, so that months can be simulated.
func Leisurely(cfg SchedulerConfig) SchedulerConfig {
	cfg.pace = client.Pace{List: time.Hour, FirstRetry: time.Second, LastRetry: 10 * time.Minute}
	return cfg
}
