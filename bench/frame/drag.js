// Runs in the whiteboard's page, before its own script.

const { send } = WebSocket.prototype
let sent = 0
WebSocket.prototype.send = function (frame) {
  sent++
  send.call(this, frame)
}

/**
 * Drags the shape at `from` for some frames, and times each from the
 * pointer event until the DOM shows it and the presence message has left.
 */
globalThis.timeDrag = async ({ from: [x, y], frames }) => {
  const shape = document.elementFromPoint(x, y).closest('[data-item]')
  const nextFrame = () => new Promise(requestAnimationFrame)
  const timeEvent = async (type, clientX, clientY) => {
    await nextFrame()
    const start = performance.now()
    shape.dispatchEvent(new PointerEvent(type, { bubbles: true, clientX, clientY }))
    // React renders, and presence is sent, in microtasks.
    for (let turn = 0; turn < 8; turn++) await undefined
    return performance.now() - start
  }

  await timeEvent('pointerdown', x, y)
  const times = []
  for (let frame = 1; frame <= frames; frame++) {
    const [place, messages] = [shape.getAttribute('transform'), sent]
    // A closed loop, so that the next drag finds the shape where this one did.
    const angle = (2 * Math.PI * frame) / frames
    const offset = [60 * Math.sin(angle), 60 * (1 - Math.cos(angle))]
    times.push(await timeEvent('pointermove', x + offset[0], y + offset[1]))
    if (shape.getAttribute('transform') === place || sent === messages) {
      throw new Error(`Frame ${frame} was not drawn and sent within the time measured`)
    }
  }
  await timeEvent('pointerup', x, y)
  return times
}
