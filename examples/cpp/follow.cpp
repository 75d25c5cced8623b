// A planner in C++: it follows the route, and keeps its distance from whoever is ahead on it.
//
//   c++ -O2 -std=c++17 -o follow examples/cpp/follow.cpp
//   closecall test motorway --planner exec:./follow
//
// docs/other-languages.md defines the lines that it reads and writes.

#include <algorithm>
#include <cmath>
#include <iostream>
#include <limits>
#include <map>
#include <sstream>
#include <string>
#include <vector>

struct Point {
  double x, y;
};

struct RoadUser {
  int id;
  std::string kind;
  double x, y, heading, speed, acceleration, length, width;
};

std::istream& operator>>(std::istream& in, RoadUser& user) {
  return in >> user.id >> user.kind >> user.x >> user.y >> user.heading >> user.speed >>
         user.acceleration >> user.length >> user.width;
}

// A place on the route: the distance along it, the distance to its left, and its heading there.
struct Place {
  double s, left, heading;
};

struct Route {
  std::vector<Point> points;

  Place locate(double x, double y) const {
    Place best{};
    double least = std::numeric_limits<double>::infinity(), s = 0;
    for (size_t n = 1; n < points.size(); ++n) {
      const Point a = points[n - 1], b = points[n];
      const double length = std::sqrt((b.x - a.x) * (b.x - a.x) + (b.y - a.y) * (b.y - a.y));
      const double cos = (b.x - a.x) / length, sin = (b.y - a.y) / length;
      const double along = (x - a.x) * cos + (y - a.y) * sin;
      const double left = (y - a.y) * cos - (x - a.x) * sin;
      const double beyond = along - std::clamp(along, 0.0, length);
      if (const double apart = beyond * beyond + left * left; apart < least) {
        least = apart;
        best = {s + along, left, std::atan2(sin, cos)};
      }
      s += length;
    }
    return best;
  }

  // Past its end, the route goes straight on.
  Point at(double s, double left) const {
    for (size_t n = 1;; ++n) {
      const Point a = points[n - 1], b = points[n];
      const double length = std::sqrt((b.x - a.x) * (b.x - a.x) + (b.y - a.y) * (b.y - a.y));
      if (s <= length || n + 1 == points.size()) {
        const double cos = (b.x - a.x) / length, sin = (b.y - a.y) / length;
        return {a.x + s * cos - left * sin, a.y + s * sin + left * cos};
      }
      s -= length;
    }
  }
};

struct Step {
  RoadUser ego{};
  std::vector<RoadUser> others;
  double speed_limit = 0, headway = 0;
};

struct Limits {
  double min_acceleration, max_acceleration;
};

// The Intelligent Driver Model, behind everyone who is in the ego's way.
double acceleration(const Step& step, const Route& route, const Place& own, const Limits& limits) {
  const double speed = step.ego.speed, eager = std::min(1.5, limits.max_acceleration);
  const double easy = -limits.min_acceleration / 2;
  double crowding = 0;
  for (const RoadUser& other : step.others) {
    const Place place = route.locate(other.x, other.y);
    if (place.s < own.s || std::abs(place.left) > (step.ego.width + other.width) / 2 + 0.4) continue;
    const double gap = std::max(place.s - own.s - (step.ego.length + other.length) / 2, 0.1);
    const double closing = speed - other.speed * std::cos(other.heading - place.heading);
    const double wanted =
        2 + std::max(0.0, speed * step.headway + speed * closing / (2 * std::sqrt(eager * easy)));
    crowding = std::max(crowding, wanted * wanted / (gap * gap));
  }
  const double free = 1 - std::pow(speed / step.speed_limit, 4);
  return std::max(eager * (free - crowding), limits.min_acceleration);
}

void plan(long episode, const Step& step, const Route& route, const Limits& limits) {
  const Place own = route.locate(step.ego.x, step.ego.y);
  const double speed = std::max(step.ego.speed, 0.0), a = acceleration(step, route, own, limits);
  const int count = 4;
  std::cout << "waypoints " << episode << ' ' << count;
  for (int n = 1; n <= count; ++n) {
    const double time = 0.25 * n, moving = a < 0 ? std::min(time, -speed / a) : time;
    const double driven = speed * moving + a * moving * moving / 2;
    const Point point = route.at(own.s + driven, own.left * std::exp(-driven / (5 + speed)));
    std::cout << ' ' << time << ' ' << point.x << ' ' << point.y;
  }
  std::cout << std::endl;  // which flushes: closecall is waiting for this line
}

int main() {
  std::ios::sync_with_stdio(false);
  std::cout.precision(17);
  std::map<long, Route> routes;  // all that it keeps of each episode
  Limits limits{};
  Step step;
  long episode = 0;

  for (std::string line, keyword; std::getline(std::cin, line);) {
    std::istringstream words(line);
    words >> keyword;
    if (keyword == "vehicle") {
      words >> limits.min_acceleration >> limits.max_acceleration;
    } else if (keyword == "ready") {
      std::cout << "parameter headway 0.5 3 1.2\nstateless\nready 1" << std::endl;
    } else if (keyword == "step") {
      words >> episode;
      step = {};
    } else if (keyword == "speed_limit") {
      words >> step.speed_limit;
    } else if (keyword == "ego") {
      words >> step.ego;
    } else if (keyword == "other") {
      words >> step.others.emplace_back();
    } else if (std::string name; keyword == "parameter") {
      words >> name >> step.headway;
    } else if (size_t count; keyword == "route" && words >> count) {
      routes[episode].points.resize(count);
      for (Point& point : routes[episode].points) words >> point.x >> point.y;
    } else if (keyword == "plan") {
      plan(episode, step, routes[episode], limits);
    } else if (keyword == "end" && words >> episode) {
      routes.erase(episode);
    }  // Any other line is ignored, such as those of the map.
  }
}
