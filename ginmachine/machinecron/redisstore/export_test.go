package redisstore

import (
	"github.com/redis/go-redis/v9"

	"github.com/ginmachineauth/gin-machine-auth/ginmachine/internal/cron/store"
)

func NewBackend(client redis.UniversalClient, prefix string, limits store.Limits) store.Backend {
	return newBackend(client, prefix, limits)
}
