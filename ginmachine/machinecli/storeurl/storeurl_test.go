package storeurl_test

import (
	"testing"

	"github.com/ginmachineauth/gin-machine-auth/internal/redistest"
	"github.com/ginmachineauth/gin-machine-auth/internal/rig"
)

func TestAnUnknownKindOfStoreIsRefused(t *testing.T) {
	check(t, []urlCase{
		{name: "MySQL", url: "mysql://a:HUSH@127.0.0.1/db", want: refuses, says: "must start with"},
		{name: "no scheme", url: "HUSH", want: refuses, says: "must start with"},
	})
}

func TestAMistypedRedisURLIsNotQuoted(t *testing.T) {
	t.Parallel()
	server := redistest.New(t, "--requirepass", "right")
	withoutLogin := redistest.New(t, "--rename-command", "AUTH", "", "--rename-command", "HELLO", "")
	down := "127.0.0.1:" + rig.FreePort(t)
	check(t, []urlCase{
		{name: "a right URL", url: "redis://:right@" + server.Addr, want: works},
		{name: "an encoded colon before the password", url: "redis://a%3AHUSH@" + server.Addr, want: refuses, says: "authentication failed"},
		{name: "an & in place of the ?", url: server.URL() + "/0&password=HUSH", want: refuses, says: "must look like"},
		{name: "a ; in place of an &", url: "redis://" + down + "?master_name=main;password=HUSH", want: refuses, says: "must look like"},
		{name: "an & in the password", url: "redis://" + down + "?master_name=main&password=a&HUSH=HUSH", want: refuses, says: "must look like"},
		{name: "a server that repeats what it was sent", url: "redis://:HUSH@" + withoutLogin.Addr, want: refuses, says: "AUTH"},
		{name: "a password in a Sentinel's port", url: "redis://" + down + "?master_name=main&addr=" + down + ",HUSH", want: waits},
		{name: "a password in a Cluster node's port", url: "redis://" + down + "?addr=" + down + ",HUSH", want: waits},
		{name: "a password in a socket's path", url: "unix://" + t.TempDir() + "/redis.sock&password=HUSH", want: waits, says: "dial"},
	})
}
