package control

import "context"

// part starts one part of the process, or does nothing if the options and the config do not ask for it.
type part func(context.Context, *process) error

// beforeEnforcing start once the agent has read its store, and before it touches the kernel.
var beforeEnforcing = []part{
	// Nothing here may wait for the network.
	openLearning,
	openTreatments,
}

// afterEnforcing start once the stored bearers are in force, and before the socket answers.
var afterEnforcing = []part{
	startFollower,
	startEngineAndPCRF,
	routeCapacity,
	startLearning,
	startPortal,
	startMetrics,
	notifySystemd,
	// Listeners come last, after every part that adds routes.
	startListener,
}
