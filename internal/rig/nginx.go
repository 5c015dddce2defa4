package rig

import (
	"net"
	"os"
	"os/exec"
	"testing"
)

// StartNginx serves those locations on loopback until the test ends. The upstreams may be "".
func StartNginx(t testing.TB, upstreams, locations string) (url string, errors *Log) {
	t.Helper()
	nginx := exec.Command(Need(t, "nginx"), "-p", ".", "-c", "nginx.conf", "-e", "stderr")
	address := "127.0.0.1:" + FreePort(t)
	errors = &Log{}
	nginx.Dir = t.TempDir()
	nginx.Stderr = errors
	config := `daemon off; master_process off; pid pid; error_log stderr; events {}
		http {
			access_log off; client_body_temp_path .; proxy_temp_path .; fastcgi_temp_path .; uwsgi_temp_path .; scgi_temp_path .;
			` + upstreams + `
			server { listen ` + address + `; ` + locations + ` }
		}`
	if err := os.WriteFile(nginx.Dir+"/nginx.conf", []byte(config), 0o600); err != nil {
		t.Fatal(err)
	}
	if err := nginx.Start(); err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() {
		_ = nginx.Process.Kill() // it may have ended
		_ = nginx.Wait()
	})
	Eventually(t, "nginx listens", func() bool {
		conn, err := net.Dial("tcp", address)
		return err == nil && conn.Close() == nil
	})
	return "http://" + address, errors
}
