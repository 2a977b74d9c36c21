"use strict";

// Each map's sheet has one row of frames for each time, and one column for each section.
function showFrame() {
  const [row, column] = ["time-slider", "section-slider"].map((id) => {
    const slider = document.getElementById(id);
    if (!slider) return 0;
    const label = JSON.parse(slider.dataset.labels)[slider.valueAsNumber];
    slider.nextElementSibling.textContent = label;
    slider.setAttribute("aria-valuetext", label);
    return slider.valueAsNumber;
  });
  for (const map of document.querySelectorAll(".map")) {
    const canvas = map.querySelector("canvas");
    const sheet = map.querySelector(".sheet");
    canvas.getContext("2d").drawImage(sheet, -column * canvas.width, -row * canvas.height);
  }
}

window.addEventListener("load", showFrame);
document.addEventListener("input", showFrame);
