package store_test

import (
	"testing"

	"github.com/ginmachineauth/gin-machine-auth/ginmachine/internal/cron/store"
	"github.com/ginmachineauth/gin-machine-auth/ginmachine/internal/cron/storetest"
)

func TestTheSuiteInMemory(t *testing.T) {
	storetest.RunOnFakeClock(t, func(*testing.T) store.Backend { return store.NewMemory(storetest.Limits) })
}
