// Package sessions is the one model of UEs, their sessions and their QoS flows, with the table and the store that hold them.
//
// A [UE] has flows, and each [Flow] belongs to a session: a PDN connection in 4G. An EPS bearer is a flow with
// a tunnel of its own and no QFI.
//
// The [Table] holds every UE, learned or loaded, as a compact record. A [Writer] changes it, and keeps each
// tunnel to one flow. The [Store] keeps it on disk. Signalling changes UEs through an [Editor], which keeps the UEs that were signalled last
// decoded, each as a [UEContext]. Nothing here knows a signalling protocol's messages.
package sessions
