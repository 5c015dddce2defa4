package runs

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"log/slog"
	"time"

	"github.com/redis/go-redis/v9"
	"github.com/redis/go-redis/v9/logging"
)

// Format version 1. Each job has these keys, after the prefix "cron:v1:{JOB}:".
//
//	lock        string  the ID of the run that holds it; expires with the lease
//	runs        list    a Run in JSON for each recent run, newest first
//	key:DIGEST  string  the Run, less its result, that succeeded under the
//	                    idempotency key with that SHA-256; expires with KeyTTL
//	keys        zset    the names of those keys, scored by microseconds since 1970
//
// Every script may be sent twice, since the client retries after a lost reply.
var (
	beginScript = redis.NewScript(`
		local lock, runs, key = unpack(KEYS)
		local id, record, lease, history = unpack(ARGV)
		local earlier = key and redis.call('GET', key)
		if earlier then return earlier end
		local owner = redis.call('GET', lock)
		if owner then return owner == id and 'begun' or 'busy' end
		redis.call('SET', lock, id, 'PX', lease)
		redis.call('LPUSH', runs, record)
		redis.call('LTRIM', runs, 0, history - 1)
		return 'begun'`)

	renewScript = redis.NewScript(`
		if redis.call('GET', KEYS[1]) ~= ARGV[1] then return 0 end
		return redis.call('PEXPIRE', KEYS[1], ARGV[2])`)

	finishScript = redis.NewScript(`
		local lock, runs, keys, key = unpack(KEYS)
		local id, record, brief, history, ttl, most = unpack(ARGV)
		local prefix, found = '{"runId":"' .. id .. '"', false
		for i, old in ipairs(redis.call('LRANGE', runs, 0, -1)) do
			if old:sub(1, #prefix) == prefix then found = redis.call('LSET', runs, i - 1, record) end
		end
		if not found then
			redis.call('LPUSH', runs, record)
			redis.call('LTRIM', runs, 0, history - 1)
		end
		if key and redis.call('SET', key, brief, 'NX', 'PX', ttl) then
			local clock = redis.call('TIME')
			local now = clock[1] * 1000000 + clock[2]
			redis.call('ZREMRANGEBYSCORE', keys, '-inf', now - ttl * 1000)
			redis.call('ZADD', keys, now, key)
			redis.call('PEXPIRE', keys, ttl)
			while redis.call('ZCARD', keys) > tonumber(most) do
				redis.call('DEL', redis.call('ZPOPMIN', keys)[1])
			end
		end
		if redis.call('GET', lock) == id then redis.call('DEL', lock) end
		return 1`)

	recentScript = redis.NewScript(`
		return {redis.call('GET', KEYS[1]) or '', unpack(redis.call('LRANGE', KEYS[2], 0, -1))}`)
)

// redisTimeout bounds a command with its retries, so an outage is a prompt 503.
const redisTimeout = 2 * time.Second

func init() { logging.Disable() } // the client would repeat each error that we log

type redisStore struct {
	client *redis.Client
	limits Limits
}

// NewRedis returns a Store that replicas share. A Redis that is down is no
// error, since it may come back; one that refuses the URL's password is.
func NewRedis(ctx context.Context, url string, limits Limits) (Store, error) {
	options, err := redis.ParseURL(url)
	if err != nil { // which would quote the password
		return nil, errors.New("it must look like redis://:password@host:6379/0, with special characters percent-encoded")
	}
	options.ContextTimeoutEnabled = true
	options.DialerRetries = 1
	options.DialTimeout = cmp.Or(options.DialTimeout, redisTimeout)
	s := &redisStore{client: redis.NewClient(options), limits: limits}

	err = s.Ping(ctx)
	if redis.IsAuthError(err) || redis.HasErrorPrefix(err, "DB index") {
		s.Close()
		return nil, fmt.Errorf("the server refused it: %w", err)
	}
	if err != nil {
		slog.Warn("Redis does not answer; jobs get 503 until it does", "cause", err)
	}
	return s, nil
}

func redisKey(job, name string) string { return "cron:v1:{" + job + "}:" + name }

func (s *redisStore) eval(ctx context.Context, script *redis.Script, job string, names []string, args ...string) *redis.Cmd {
	ctx, cancel := context.WithTimeout(ctx, redisTimeout)
	defer cancel()
	keys := make([]string, len(names))
	for i, name := range names {
		keys[i] = redisKey(job, name)
	}
	return script.Run(ctx, s.client, keys, args)
}

func (s *redisStore) Begin(ctx context.Context, run Run, key string) (*Run, error) {
	record, err := json.Marshal(run)
	if err != nil {
		return nil, err
	}
	names := []string{"lock", "runs"}
	if key != "" {
		names = append(names, "key:"+digest(key))
	}
	reply, err := s.eval(ctx, beginScript, run.Job, names, run.ID, string(record), millis(s.limits.Lease), fmt.Sprint(s.limits.History)).Text()
	switch {
	case err != nil || reply == "begun":
		return nil, err
	case reply == "busy":
		return nil, ErrBusy
	}
	return decodeRun(reply)
}

func (s *redisStore) Renew(ctx context.Context, run Run) error {
	held, err := s.eval(ctx, renewScript, run.Job, []string{"lock"}, run.ID, millis(s.limits.Lease)).Bool()
	if err == nil && !held {
		return ErrLeaseLost
	}
	return err
}

func (s *redisStore) Finish(ctx context.Context, run Run, key string) error {
	record, err := json.Marshal(run)
	brief, briefErr := json.Marshal(run.withoutResult())
	if err := errors.Join(err, briefErr); err != nil {
		return err
	}
	names := []string{"lock", "runs", "keys"}
	if key != "" && run.Outcome == Succeeded {
		names = append(names, "key:"+digest(key))
	}
	return s.eval(ctx, finishScript, run.Job, names, run.ID, string(record), string(brief),
		fmt.Sprint(s.limits.History), millis(s.limits.KeyTTL), fmt.Sprint(s.limits.Keys)).Err()
}

func (s *redisStore) Recent(ctx context.Context, job string) ([]Run, error) {
	reply, err := s.eval(ctx, recentScript, job, []string{"lock", "runs"}).StringSlice()
	if err != nil {
		return nil, err
	}
	owner, records := reply[0], reply[1:]
	recent := make([]Run, len(records))
	for i, record := range records {
		run, err := decodeRun(record)
		if err != nil {
			return nil, err
		}
		recent[i] = run.seenWith(owner)
	}
	return recent, nil
}

func (s *redisStore) Ping(ctx context.Context) error {
	ctx, cancel := context.WithTimeout(ctx, redisTimeout)
	defer cancel()
	return s.client.Ping(ctx).Err()
}

func (s *redisStore) Close() { _ = s.client.Close() } // nothing is buffered, so nothing can be lost

func decodeRun(record string) (*Run, error) {
	var run Run
	if err := json.Unmarshal([]byte(record), &run); err != nil {
		return nil, fmt.Errorf("a stored run is not in format version 1: %w", err)
	}
	return &run, nil
}

func millis(d time.Duration) string { return fmt.Sprint(d.Milliseconds()) }
