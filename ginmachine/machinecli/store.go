package machinecli

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"strings"

	"github.com/ginmachineauth/gin-machine-auth/ginmachine/internal/setting"
	"github.com/ginmachineauth/gin-machine-auth/ginmachine/machinecron"
)

// openStore sets the store in s, and returns what to close afterwards, or nil.
func (a *app) openStore(ctx context.Context, s *Settings) (connections io.Closer, err error) {
	storeURL, from, err := a.vars.storeURL()
	if err != nil {
		return nil, err
	}
	s.storeKind = setting.StoreKind(storeURL)
	if storeURL == "" {
		s.Store = machinecron.NewMemoryStore()
		return nil, nil
	}
	if a.service.OpenStore == nil {
		return nil, errors.New(from + " is set, but this program has only the memory store")
	}
	prefix := a.vars.Text("CRON_STORE_PREFIX")
	if s.storeKind == "redis" {
		prefix = cmp.Or(prefix, a.vars.Text("REDIS_PREFIX"))
	}
	s.Store, connections, err = a.service.OpenStore(ctx, storeURL, prefix)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", from, err)
	}
	return connections, nil
}

// storeURL returns the store's URL and the variable that it came from. The URL is "" for the memory store.
func (v *variables) storeURL() (address, from string, err error) {
	address, from = v.Key("CRON_STORE_URL")
	redisAddress, redisFrom := v.Key("REDIS_URL")
	if from != "" && redisFrom != "" {
		return "", "", fmt.Errorf("%s and %s are both set: keep one", from, redisFrom)
	}
	if redisAddress != "" {
		address, from = redisAddress, redisFrom
	}
	// A second line, such as a comment, would otherwise become part of a SQLite path.
	if strings.ContainsAny(address, "\r\n") {
		return "", "", errors.New(from + " has more than one line: it must hold only the URL")
	}
	if redisAddress != "" && setting.StoreKind(address) != "redis" {
		return "", "", errors.New(from + " must start with redis:// or rediss://: for another store, use CRON_STORE_URL")
	}
	return address, from, nil
}
