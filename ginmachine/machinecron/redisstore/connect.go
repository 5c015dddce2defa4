package redisstore

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/url"
	"regexp"
	"strings"

	"github.com/redis/go-redis/v9"
)

// cutPassword matches a URL in which a # would end the password early, and
// turn its start into a host or a port that errors then show.
var cutPassword = regexp.MustCompile(`#.*@|password=[^&]*#`)

// Connect returns a client for a URL in one of these forms, or with rediss://
// for TLS. The caller must close it.
//
//	redis://user:password@host:6379/0
//	redis://sentinel1:26379/0?master_name=main&addr=sentinel2:26379&password=…
//	redis://user:password@node1:6379?cluster=true&addr=node2:6379
//
// A server that is down is no error, since it may come back. One that refuses
// the password or the database is. No error shows any part of the URL.
func Connect(ctx context.Context, address string) (redis.UniversalClient, error) {
	if cutPassword.MatchString(address) {
		return nil, errors.New("the URL has a # in its password: write it as %23")
	}
	client, err := newClient(address)
	if err != nil { // which would quote the password
		return nil, errors.New("the URL must look like redis://:password@host:6379/0, with special characters percent-encoded and only options that go-redis knows")
	}
	_, err = promptly(ctx, func(ctx context.Context) (string, error) { return client.Ping(ctx).Result() })
	if redis.IsAuthError(err) || redis.HasErrorPrefix(err, "DB index") {
		return nil, errors.Join(fmt.Errorf("the server refused the URL: %w", err), client.Close())
	}
	return client, nil
}

func newClient(address string) (redis.UniversalClient, error) {
	u, err := url.Parse(address)
	if err != nil {
		return nil, err
	}
	switch query := u.Query(); {
	case query.Has("master_name"):
		o, err := redis.ParseFailoverURL(address)
		if err != nil {
			return nil, err
		}
		o.ContextTimeoutEnabled, o.DialerRetries, o.DialTimeout = true, 1, cmp.Or(o.DialTimeout, timeout)
		return redis.NewFailoverClient(o), nil
	case query.Get("cluster") == "true" || query.Has("addr"):
		query.Del("cluster")
		u.RawQuery = query.Encode()
		o, err := redis.ParseClusterURL(u.String())
		if db := strings.Trim(u.Path, "/"); err != nil || (db != "" && db != "0") {
			return nil, errors.Join(err, errors.New("a cluster has only database 0"))
		}
		o.ContextTimeoutEnabled, o.DialerRetries, o.DialTimeout = true, 1, cmp.Or(o.DialTimeout, timeout)
		return redis.NewClusterClient(o), nil
	}
	o, err := redis.ParseURL(address)
	if err != nil {
		return nil, err
	}
	o.ContextTimeoutEnabled, o.DialerRetries, o.DialTimeout = true, 1, cmp.Or(o.DialTimeout, timeout)
	return redis.NewClient(o), nil
}
