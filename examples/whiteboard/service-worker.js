// Keeps the page itself, so that it reloads while offline. The board is kept by `persist`.
const CACHE = 'whiteboard'
const FILES = ['/', '/index.js', '/index.css']

async function fetchOrRecall(request, path) {
  const cache = await caches.open(CACHE)
  try {
    const response = await fetch(request)
    if (response.ok) cache.put(path, response.clone()).catch(() => {})
    return response
  } catch {
    return (await cache.match(path)) ?? Response.error()
  }
}

self.addEventListener('install', (event) => {
  event.waitUntil(caches.open(CACHE).then((cache) => cache.addAll(FILES)))
})

self.addEventListener('fetch', (event) => {
  const { pathname } = new URL(event.request.url)
  if (FILES.includes(pathname)) event.respondWith(fetchOrRecall(event.request, pathname))
})
