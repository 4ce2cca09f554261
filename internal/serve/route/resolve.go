package route

import (
	"context"
	"slices"

	"viewmerge/internal/dns/wire"
	"viewmerge/merge"
)

// Step is one question to a view, with its reply or error.
type Step struct {
	merge.Request
	Reply []byte
	Err   error
}

// Resolution is a merge that was run off the path of queries.
type Resolution struct {
	Steps  []Step
	Result merge.Result
	Reply  *wire.Message
}

// Resolve runs one merge to its end, without the cache.
func (z *Zone) Resolve(ctx context.Context, merged bool, query wire.Query) (*Resolution, error) {
	var m merge.Merger
	if err := m.Start(z.Rules(merged), query.Append(nil)); err != nil {
		return nil, err
	}
	r := &Resolution{Reply: new(wire.Message)}
	for request, more := m.Next(); more; request, more = m.Next() {
		request.Name = slices.Clone(request.Name)
		reply, err := z.Views[request.View].Exchange(ctx, request.Name, request.Type, request.DO)
		r.Steps = append(r.Steps, Step{request, reply, err})
		m.Give(reply)
	}
	if ctx.Err() != nil {
		return nil, ctx.Err()
	}
	r.Result = m.Result()
	return r, r.Reply.Parse(m.AppendReply(nil, merge.Transport{Stream: true}))
}
