package rig

import (
	"bytes"
	"net"
	"sync"
	"sync/atomic"
	"testing"
	"time"
)

// Relay is a network on loopback between a client and a server, which a test can slow down or silence.
type Relay struct {
	Addr string

	target     atomic.Pointer[string]
	roundTrip  atomic.Int64
	generation atomic.Int64 // SilenceOpen raises it, and the connections of earlier generations are silent
	triggers   sync.Map     // its keys are the texts of SilenceAfter
	stalled    atomic.Bool
}

// NewRelay leads to a loopback address until the test ends.
func NewRelay(t testing.TB, target string) *Relay {
	t.Helper()
	ln, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { ln.Close() })
	r := &Relay{Addr: ln.Addr().String()}
	r.LeadTo(target)
	go func() {
		for {
			client, err := ln.Accept()
			if err != nil {
				return
			}
			go r.serve(t, client)
		}
	}()
	return r
}

// LeadTo changes where new connections go, as a change in DNS does.
func (r *Relay) LeadTo(target string) { r.target.Store(&target) }

// SetRoundTrip delays what is sent either way by half of d.
func (r *Relay) SetRoundTrip(d time.Duration) { r.roundTrip.Store(int64(d)) }

// SilenceOpen drops all that the open connections send from now on. New ones work.
func (r *Relay) SilenceOpen() { r.generation.Add(1) }

// SilenceAfter passes on the next message that holds text, and nothing more of its connection.
func (r *Relay) SilenceAfter(text string) { r.triggers.Store(text, true) }

// SetStalled makes every connection that sends anything silent, or lets new ones work again.
func (r *Relay) SetStalled(stalled bool) { r.stalled.Store(stalled) }

// link is one client's connection through a Relay.
type link struct {
	*Relay
	openedIn int64 // a generation
	silent   atomic.Bool
}

func (r *Relay) serve(t testing.TB, client net.Conn) {
	defer client.Close()
	time.Sleep(time.Duration(r.roundTrip.Load())) // as TCP's handshake would take
	server, err := net.Dial("tcp", *r.target.Load())
	if err != nil {
		return
	}
	defer server.Close()
	l := &link{Relay: r, openedIn: r.generation.Load()}
	go l.carry(client, server)
	go l.carry(server, client)
	<-t.Context().Done()
}

type packet struct {
	data    []byte
	arrives time.Time
}

func (l *link) carry(from, to net.Conn) {
	packets := make(chan packet, 1024)
	defer close(packets)
	go func() {
		for p := range packets {
			time.Sleep(time.Until(p.arrives))
			_, _ = to.Write(p.data) // its reader notices a failure
		}
		if !l.silent.Load() {
			to.Close()
		}
	}()
	for {
		buffer := make([]byte, 32<<10)
		n, err := from.Read(buffer)
		if l.stalled.Load() || l.generation.Load() != l.openedIn {
			l.silent.Store(true)
		}
		if err != nil {
			return
		}
		if !l.silent.Load() {
			l.silenceIfTriggered(buffer[:n])
			packets <- packet{buffer[:n], time.Now().Add(time.Duration(l.roundTrip.Load()) / 2)}
		}
	}
}

func (l *link) silenceIfTriggered(data []byte) {
	for text := range l.triggers.Range {
		if bytes.Contains(data, []byte(text.(string))) {
			l.triggers.Delete(text)
			l.silent.Store(true)
		}
	}
}
