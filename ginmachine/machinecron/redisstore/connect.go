package redisstore

import (
	"cmp"
	"context"
	"errors"
	"net/url"
	"regexp"
	"strings"

	"github.com/redis/go-redis/v9"

	"github.com/ginmachineauth/gin-machine-auth/ginmachine/internal/cron/store"
)

// cutPassword matches a URL with an unencoded # in its password. The URL would end
// there, and the start of the password would be taken for a host or a port.
var cutPassword = regexp.MustCompile(`#.*@|password=[^&]*#`)

var errReplicaOption = errors.New("jobs need the master alone: take route_by_latency, route_randomly and replica_only out of the Sentinel URL")

// Connect returns a client for a URL in one of these forms, or with rediss://
// for TLS. The caller must close it.
//
//	redis://user:password@host:6379/0
//	redis://sentinel1:26379/0?master_name=main&addr=sentinel2:26379&password=…
//	redis://user:password@node1:6379?cluster=true&addr=node2:6379
//
// A server that is down is not an error, since it may come back. It is an error
// if the server refuses the password or the database, or if the Sentinels do not
// know the master_name. No error quotes the URL.
//
// Unlike a plain go-redis client, this one leaves a frozen server within seconds.
func Connect(ctx context.Context, address string) (redis.UniversalClient, error) {
	if cutPassword.MatchString(address) {
		return nil, errors.New("the URL has a # in its password: write it as %23")
	}
	client, err := newClient(address)
	if errors.Is(err, errReplicaOption) {
		return nil, err
	}
	if err != nil { // go-redis's error may quote the password
		return nil, errors.New("the URL must look like redis://:password@host:6379/0, with special characters percent-encoded and only options that go-redis knows")
	}
	_, err = store.WithTimeout(ctx, serverName, func(ctx context.Context) (string, error) { return client.Ping(ctx).Result() })
	if errors.Is(err, redis.Nil) {
		return nil, errors.Join(errNoSuchMaster, client.Close())
	}
	if mistake := mistakeIn(err); mistake != "" {
		return nil, errors.Join(errors.New("the server refused the URL: "+mistake), client.Close())
	}
	return client, nil
}

// mistakeIn describes what the server has found wrong with the URL, or returns ""
// for an outage. It does not quote the server, whose reply can repeat what it was sent.
func mistakeIn(err error) string {
	switch {
	case redis.IsAuthError(err):
		return "authentication failed: check the user and the password"
	case redis.HasErrorPrefix(err, "DB index"):
		return "it has no database of that number"
	case redis.HasErrorPrefix(err, "unknown command"):
		return "it does not know a command that the URL calls for, such as AUTH"
	}
	return ""
}

func newClient(address string) (redis.UniversalClient, error) {
	u, err := url.Parse(address)
	if err != nil {
		return nil, err
	}
	// go-redis would silently leave out an option that it cannot parse, such as one with a ; in it.
	query, err := url.ParseQuery(u.RawQuery)
	if err != nil {
		return nil, err
	}
	switch {
	case query.Has("master_name"):
		return newSentinelClient(address)
	case query.Get("cluster") == "true" || query.Has("addr"):
		return newClusterClient(u)
	}
	o, err := redis.ParseURL(address)
	if err != nil {
		return nil, err
	}
	o.ContextTimeoutEnabled = true
	o.DialerRetries = 1
	o.DialTimeout = cmp.Or(o.DialTimeout, timeout)
	o.Dialer = newDialer(o.DialTimeout, o.TLSConfig).dial
	return redis.NewClient(o), nil
}

func newSentinelClient(address string) (redis.UniversalClient, error) {
	o, err := redis.ParseFailoverURL(address)
	if err != nil {
		return nil, err
	}
	if o.RouteByLatency || o.RouteRandomly || o.ReplicaOnly {
		return nil, errReplicaOption
	}
	o.ContextTimeoutEnabled = true
	o.DialerRetries = 1
	o.DialTimeout = cmp.Or(o.DialTimeout, timeout)
	o.Dialer = newDialer(o.DialTimeout, o.TLSConfig).dial
	return redis.NewFailoverClient(o), nil
}

func newClusterClient(u *url.URL) (redis.UniversalClient, error) {
	if db := strings.Trim(u.Path, "/"); db != "" && db != "0" {
		return nil, errors.New("a cluster has only database 0")
	}
	query := u.Query()
	query.Del("cluster")
	u.RawQuery = query.Encode()
	o, err := redis.ParseClusterURL(u.String())
	if err != nil {
		return nil, err
	}
	o.ContextTimeoutEnabled = true
	o.DialerRetries = 1
	o.DialTimeout = cmp.Or(o.DialTimeout, timeout)
	o.Dialer = newDialer(o.DialTimeout, o.TLSConfig).dial
	return redis.NewClusterClient(o), nil
}
