package store_test

import (
	"testing"

	"github.com/ginmachineauth/gin-machine-auth/ginmachine/internal/cron/store"
	"github.com/ginmachineauth/gin-machine-auth/ginmachine/internal/cron/storetest"
)

func TestTheSuiteInMemory(t *testing.T) {
	storetest.Run(t, storetest.Store{
		Open:         func(_ *testing.T, limits store.Limits) store.Backend { return store.NewMemory(limits) },
		UsesOurClock: true,
	})
}
