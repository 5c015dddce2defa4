package machinecli

import (
	"testing"

	"github.com/ginmachineauth/gin-machine-auth/internal/rig"
)

func TestDDLHasThePrefix(t *testing.T) {
	rig.WantText(t, start(t, "ddl", "CRON_STORE_PREFIX=shop_").exit(0), "CREATE TABLE IF NOT EXISTS shop_cron_jobs")
}
