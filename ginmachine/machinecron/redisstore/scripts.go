package redisstore

import "github.com/redis/go-redis/v9"

// Format version 1. Each job has these keys, after "PREFIXcron:v1:{JOB}:".
//
//	lock        string  the ID of the run that holds it; expires with the lease
//	runs        list    a store.Run in JSON for each recent run, newest first
//	key:DIGEST  string  the run, less its result, that succeeded under the
//	                    idempotency key with that SHA-256; expires with KeyTTL
//	keys        zset    the names of those keys, scored by microseconds since 1970
//	ticks       string  a ledger.Ledger in JSON
//	ledger      string  its mirror, for replicas of cd52032: see package compat
//	began:ID    string  exists if that run has begun; expires with RunIDTTL
//	ready       any     exists only within readyScript
//
// Replicas of e59a3d3 and cd52032 may share the server, and know only some of these keys.
//
// The client sends a script again if its reply is lost. That is safe: a second
// commit finds that the ledger has changed, or writes the same values again.
var (
	// loadScript reads one job. KEYS[1] is the list of runs, and the other keys are
	// strings. It returns those strings, with '' for a missing one, and then the runs.
	//
	// It uses pcall and returns any error as it is. With call, Redis would reword the
	// error, and a key of the wrong type could not be told from an outage.
	loadScript = redis.NewScript(`
		local history, results = tonumber(ARGV[1]), ARGV[2] == 'true'
		local reply = {}
		for i = 2, #KEYS do
			local value = redis.pcall('GET', KEYS[i]) or ''
			if type(value) == 'table' then return value end
			reply[i - 1] = value
		end
		if history == 0 then return reply end
		local runs = redis.pcall('LRANGE', KEYS[1], 0, history - 1)
		if runs.err then return runs end
		for _, run in ipairs(runs) do
			local cut = not results and run:find(',"result":', 1, true)
			reply[#reply + 1] = cut and run:sub(1, cut - 1) .. '}' or run
		end
		return reply`)

	// commitScript makes one store.Change. The idempotency keys follow its six named keys.
	//
	// It returns an empty list if the change was not made. Otherwise it returns "ok",
	// and then the names of any idempotency keys beyond the limit. The caller deletes
	// those, since a script may touch only the keys that it was given.
	commitScript = redis.NewScript(`
		local runs, lock, ticks, mirror, began, keys = unpack(KEYS)
		local firstKey = 7
		local was, new, wasMirror, newMirror, step, id, record, withoutResult, lease, runIDTTL, history, keyTTL, maxKeys = unpack(ARGV)
		if (redis.call('GET', ticks) or '') ~= was then return {} end
		if (redis.call('GET', mirror) or '') ~= wasMirror then return {} end
		if step == 'begin' then
			if redis.call('GET', lock) or redis.call('GET', began) then return {} end
			for i = firstKey, #KEYS do if redis.call('GET', KEYS[i]) then return {} end end
		end
		redis.call('SET', ticks, new)
		redis.call('SET', mirror, newMirror)
		local reply = {'ok'}
		if step == '' then return reply end

		-- position returns the index of the run's record, looking no further than last.
		local function position(last)
			local prefix = '{"runId":"' .. id .. '"'
			for i, old in ipairs(redis.call('LRANGE', runs, 0, last)) do
				if old:sub(1, #prefix) == prefix then return i - 1 end
			end
		end
		local at = step ~= 'begin' and (position(0) or position(-1)) -- try the newest record first
		if step == 'undo' and at == 0 then
			redis.call('LTRIM', runs, 1, -1)
		elseif at then
			redis.call('LSET', runs, at, record)
		else
			redis.call('LPUSH', runs, record)
			redis.call('LTRIM', runs, 0, history - 1)
		end

		if step == 'begin' then
			redis.call('SET', lock, id, 'PX', lease)
			redis.call('SET', began, '1', 'PX', runIDTTL)
		elseif step ~= 'note' and redis.call('GET', lock) == id then
			redis.call('DEL', lock)
		end
		if step == 'undo' then redis.call('DEL', began) end
		if step ~= 'finish' then return reply end

		for i = firstKey, #KEYS do
			if redis.call('SET', KEYS[i], withoutResult, 'NX', 'PX', keyTTL) then
				local clock = redis.call('TIME')
				local now = clock[1] * 1000000 + clock[2]
				redis.call('ZREMRANGEBYSCORE', keys, '-inf', now - keyTTL * 1000)
				redis.call('ZADD', keys, now, KEYS[i])
				redis.call('PEXPIRE', keys, keyTTL)
				while redis.call('ZCARD', keys) > tonumber(maxKeys) do reply[#reply + 1] = redis.call('ZPOPMIN', keys)[1] end
			end
		end
		return reply`)

	// renewScript extends the lock KEYS[1] to ARGV[2] ms, if the run ARGV[1] holds it.
	renewScript = redis.NewScript(`
		if redis.call('GET', KEYS[1]) ~= ARGV[1] then return 0 end
		return redis.call('PEXPIRE', KEYS[1], ARGV[2])`)

	// readyScript tries each command that the other scripts use, on a key that is gone
	// again at its end. SET comes first, since a full server refuses only a script's first write.
	readyScript = redis.NewScript(`
		for _, command in ipairs({
			{'SET', '1'}, {'GET'}, {'PEXPIRE', 1000}, {'DEL'},
			{'LPUSH', '1'}, {'LSET', 0, '1'}, {'LRANGE', 0, 0}, {'LTRIM', 1, 0},
			{'ZADD', 1, '1'}, {'ZCARD'}, {'ZREMRANGEBYSCORE', 0, 0}, {'ZPOPMIN'},
		}) do redis.call(command[1], KEYS[1], unpack(command, 2)) end
		return redis.call('TIME')`)
)
