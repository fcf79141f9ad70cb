'use client'

export { useModel } from './use-model.js'
export { useMotion, usePresence } from './use-presence.js'
export type { PresenceSnapshot } from './use-presence.js'
export { useScope } from './use-scope.js'
export type { UseScopeOptions } from './use-scope.js'
