package peers

import (
	"errors"
	"net/http"
	"net/http/httptest"
	"os/exec"
	"regexp"
	"runtime"
	"slices"
	"strconv"
	"strings"
	"sync"
	"testing"

	"github.com/gin-gonic/gin"

	"github.com/ginmachineauth/gin-machine-auth/ginmachine"
	"github.com/ginmachineauth/gin-machine-auth/ginmachine/machineprom"
)

// statusWriter keeps only the status, so that it costs next to nothing.
type statusWriter struct{ status int }

func (*statusWriter) Header() http.Header         { return http.Header{} }
func (*statusWriter) Write(p []byte) (int, error) { return len(p), nil }
func (w *statusWriter) WriteHeader(status int)    { w.status = status }

func (w *statusWriter) pass(b *testing.B, r *gin.Engine, req *http.Request) {
	if r.ServeHTTP(w, req); w.status != http.StatusNoContent {
		b.Errorf("got %d", w.status)
	}
}

func eachContender(b *testing.B, run func(*testing.B, contender)) {
	for _, c := range slices.Concat([]contender{ours}, peers, floors) {
		b.Run(c.name, func(b *testing.B) {
			b.ReportAllocs()
			run(b, c)
		})
	}
}

// mint signs n distinct tokens, on every core.
func (i *instance) mint(n int) []string {
	tokens, workers := make([]string, n), runtime.NumCPU()
	var wg sync.WaitGroup
	for worker := range workers {
		wg.Go(func() {
			for at := worker; at < n; at += workers {
				tokens[at] = i.Token(i.machine)
			}
		})
	}
	wg.Wait()
	return tokens
}

func BenchmarkRepeated(b *testing.B) {
	i := newInstance(b)
	eachContender(b, func(b *testing.B, c contender) {
		r, req, w := i.router(b, c), requestWith(i.Token(i.machine)), &statusWriter{}
		w.pass(b, r, req)
		for b.Loop() {
			w.pass(b, r, req)
		}
	})
}

func BenchmarkParallel(b *testing.B) {
	i := newInstance(b)
	eachContender(b, func(b *testing.B, c contender) {
		r, token := i.router(b, c), i.Token(i.machine)
		b.ResetTimer()
		b.RunParallel(func(pb *testing.PB) {
			req, w := requestWith(token), &statusWriter{}
			for pb.Next() {
				w.pass(b, r, req)
			}
		})
	})
}

// BenchmarkOversized takes as long for a megabyte as for 17 KiB only if nothing reads the token.
func BenchmarkOversized(b *testing.B) {
	auth := newAuth(b, newInstance(b).Config())
	for name, size := range map[string]int{"17KiB": 17 << 10, "1MiB": 1 << 20} {
		b.Run(name, func(b *testing.B) {
			b.ReportAllocs()
			req := requestWith(strings.Repeat("A", size))
			for b.Loop() {
				if _, err := auth.AuthenticateRequest(req); !errors.Is(err, ginmachine.ErrMalformedToken) {
					b.Fatal(err)
				}
			}
		})
	}
}

func liveMiB() float64 {
	var stats runtime.MemStats
	runtime.GC()
	runtime.ReadMemStats(&stats)
	return float64(stats.HeapAlloc) / (1 << 20)
}

// BenchmarkHeap reports the most that the live heap has grown by five and by ten
// times as many distinct tokens as the default cache holds. It looks often,
// since the cache fills and empties. Run it with -benchtime 1x.
func BenchmarkHeap(b *testing.B) {
	const round, step = 8_000, 250
	i := newInstance(b)
	auth := newAuth(b, ginmachine.Config{JWKSURL: i.url + jwksPath})
	first := i.Token(i.machine)
	cached, before, peak := must(auth.Verify(b.Context(), first)), liveMiB(), 0.0
	for n := 1; n <= 10; n++ {
		for range round / step {
			for _, token := range i.mint(step) {
				must(auth.Verify(b.Context(), token))
			}
			peak = max(peak, liveMiB()-before)
		}
		if n == 1 && must(auth.Verify(b.Context(), first)) == cached {
			b.Fatal("the cache holds a whole round: make the rounds larger")
		}
		if n%5 == 0 {
			b.ReportMetric(peak, "MiB-at-"+strconv.Itoa(n)+"x")
		}
	}
}

// BenchmarkHTTP has wrk load an open and a guarded route in turns, with the same
// header, and reports the medians. Ours has its metrics attached.
// Run it with -benchtime 1x.
func BenchmarkHTTP(b *testing.B) {
	if _, err := exec.LookPath("wrk"); err != nil {
		b.Skip("this benchmark needs wrk on the PATH")
	}
	i := newInstance(b)
	token := i.Token(i.machine)
	load := func(c contender, before ...gin.HandlerFunc) float64 {
		server := httptest.NewServer(i.router(b, c, before...))
		defer server.Close()
		out := string(must(exec.Command("wrk", "-t1", "-c32", "-d2s", "-H", "Authorization: Bearer "+token, server.URL).Output()))
		if strings.Contains(out, "Non-2xx") {
			b.Fatal(out)
		}
		return must(strconv.ParseFloat(regexp.MustCompile(`Requests/sec:\s+(\S+)`).FindStringSubmatch(out)[1], 64))
	}
	samples := map[string][]float64{}
	for range 15 {
		open, guarded, peer := load(floors[0]), load(ours, machineprom.New(nil, nil).Count), load(peers[0])
		for unit, value := range map[string]float64{"open-req/s": open, "ginmachine-%": 100 * guarded / open, "golang-jwt-%": 100 * peer / open} {
			samples[unit] = append(samples[unit], value)
		}
	}
	for unit, values := range samples {
		slices.Sort(values)
		b.ReportMetric(values[len(values)/2], unit)
	}
}
