import type { Feature, World } from '../world.js'

const DIRECTIONS = ['up', 'down'] as const

/** Frames wait on each link until a step delivers them, or loses them. */
export const network = (world: World): Feature => ({
  weights: { sync: 5, send: 3, receive: 3 },
  companions: { pause: 'resume' },
  steps: {
    sync: ({ peer }) => world.exchange([peer]),
    syncAll: () => world.exchange(world.peers),
    send: ({ peer, random }) => peer.link.deliver('up', random.pick([1, 2, Infinity])) > 0,
    receive: ({ peer, random }) => peer.link.deliver('down', random.pick([1, 2, Infinity])) > 0,
    duplicate: ({ peer, random }) => peer.link.duplicate(random.pick(DIRECTIONS)),
    dropLink: ({ peer }) => peer.link.drop(),
    async loseAnswer({ peer }) {
      peer.link.deliver('up')
      await world.network.idle()
      peer.link.drop()
    },
    partition: ({ peer }) => peer.link.partition(),
    disconnect: ({ peer }) => peer.session.disconnect(),
    async wait(turn) {
      const milliseconds = turn.random.pick([20, 60, 400, 2500])
      turn.note(`${milliseconds} ms`)
      await world.network.advance(milliseconds)
    },
    /** The server dies part of the way through what this peer has sent. */
    async restartServer({ peer, random }) {
      peer.link.deliver('up')
      for (let jobs = random.below(30); jobs > 0; jobs--) await Promise.resolve()
      world.server.restart()
    },
    pause({ peer }) {
      peer.pauses++
      peer.scope.pauseIncomingMessages()
    },
    resume({ peer }) {
      if (peer.pauses === 0) return false
      for (; peer.pauses > 0; peer.pauses--) peer.scope.resumeIncomingMessages()
    },
  },
  windDown(peer) {
    for (; peer.pauses > 0; peer.pauses--) peer.scope.resumeIncomingMessages()
  },
})
