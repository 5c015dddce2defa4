package ginmachine

import (
	"net"
	"net/http"
	"net/netip"

	"github.com/gin-gonic/gin"
)

// origin is where a token came from. Its parts are read only when a new opaque
// token needs them. The zero value stands for every caller of Verify.
type origin struct {
	request *http.Request
	gin     *gin.Context // nil outside a guard
}

// addresses are an origin's peer, which nobody can forge, and the client that
// the peer speaks for by Gin's rules, which by default believe anyone.
type addresses struct{ peer, client netip.Addr }

func (o origin) addresses() (a addresses) {
	if o.request == nil {
		return a
	}
	host, _, err := net.SplitHostPort(o.request.RemoteAddr)
	if err != nil { // a middleware may have put a bare address there
		host = o.request.RemoteAddr
	}
	a.peer = network(host)
	if a.client = a.peer; o.gin != nil {
		a.client = network(o.gin.ClientIP())
	}
	return a
}

// network takes an IPv6 /64 for one address, since one host commonly has all of it.
func network(host string) netip.Addr {
	ip, _ := netip.ParseAddr(host) // the zero Addr stands for all that have none
	if ip = ip.Unmap(); ip.Is6() {
		return netip.PrefixFrom(ip, 64).Masked().Addr()
	}
	return ip
}
