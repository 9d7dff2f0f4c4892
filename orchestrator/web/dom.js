// Helpers that build DOM elements. Strings always become text, so a name from a topology cannot inject markup.

/** @typedef {Node | string} Content */

/**
 * @template {Element} E
 * @param {E} element
 * @param {Record<string, string | number>} attributes
 */
export function set(element, attributes) {
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, String(value));
  return element;
}

/**
 * @template {keyof HTMLElementTagNameMap} K
 * @param {K} tag
 * @param {Record<string, string | number>} attributes
 * @param {Content[]} children
 */
export function html(tag, attributes = {}, ...children) {
  const element = set(document.createElement(tag), attributes);
  element.append(...children);
  return element;
}

/**
 * @param {string} tag
 * @param {Record<string, string | number>} attributes
 * @param {Content[]} children
 */
export function svg(tag, attributes = {}, ...children) {
  const element = set(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes);
  element.append(...children);
  return element;
}

/** @param {string} id */
export function byId(id) {
  return /** @type {HTMLElement} */ (document.getElementById(id));
}

/**
 * Replaces an element's children, but keeps the old children that have not changed. A refresh
 * therefore does not disturb a click, the focus or the scroll position.
 * @param {Node} parent
 * @param {Node[]} children
 */
export function refresh(parent, children) {
  children.forEach((child, index) => {
    const old = parent.childNodes[index];
    if (!old) parent.appendChild(child);
    else if (child.hasChildNodes() && old.cloneNode().isEqualNode(child.cloneNode())) {
      refresh(old, [...child.childNodes]);
    } else if (!old.isEqualNode(child)) old.replaceWith(child);
  });
  [...parent.childNodes].slice(children.length).forEach((old) => old.remove());
}

/** @param {number} seconds */
export function clockTime(seconds) {
  const whole = Math.floor(seconds + 0.001);
  const two = (/** @type {number} */ part) => String(Math.floor(part) % 60).padStart(2, "0");
  const hours = whole >= 3600 ? `${Math.floor(whole / 3600)}:` : "";
  return `${hours}${two(whole / 60)}:${two(whole)}`;
}

/**
 * The largest of 1, 2, 5, 10, 20 and so on that is at most `limit`.
 * @param {number} limit
 */
export function roundBelow(limit) {
  const power = 10 ** Math.floor(Math.log10(limit));
  return power * ([5, 2].find((step) => step * power <= limit) || 1);
}
